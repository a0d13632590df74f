// Runs firmware under simavr with a chain of 74HC595 registers on its pins.
//
//     simavr_bench MCU ELF UART_FD OUTPUTS ENABLE LATCH DATA CLOCK     (pins as in B3)
//
// It prints "pins 0101..." (output 0 first) whenever driven outputs are latched or enabled, and
// "pins off" when they are disabled. Any byte on standard input resets the processor.

#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <simavr/avr_ioport.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>

enum { ENABLE, LATCH, DATA, CLOCK, IDLE_CYCLES = 400000 };

static char shifted[1025], latched[1025];
static int outputs, uart, levels[4] = {1, 0, 0, 0}, receiving = 1;
static avr_t *avr;
static avr_cycle_count_t active;

static void on_pin(avr_irq_t *irq, uint32_t value, void *which) {
  const int pin = (intptr_t)which, level = value & 1;
  if (level == levels[pin]) return;
  levels[pin] = level;
  active = avr->cycle;
  if (pin == CLOCK && level) {
    memmove(shifted + 1, shifted, outputs - 1);
    shifted[0] = '0' + levels[DATA];
  }
  if (pin == LATCH && level) memcpy(latched, shifted, outputs);
  if (pin == ENABLE || (pin == LATCH && level && !levels[ENABLE]))
    printf("pins %s\n", levels[ENABLE] ? "off" : latched);
}

static void on_byte(avr_irq_t *irq, uint32_t value, void *unused) {
  const char byte = value;
  active = avr->cycle;
  if (write(uart, &byte, 1) != 1) exit(1);
}

static void on_flow(avr_irq_t *irq, uint32_t value, void *on) { receiving = (intptr_t)on; }

static avr_irq_t *uart_irq(int which) { return avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), which); }

int main(int count, char **words) {
  static elf_firmware_t firmware;
  if (count != 9 || elf_read_firmware(words[2], &firmware)) return 2;
  avr = avr_make_mcu_by_name(words[1]);
  avr_init(avr);
  firmware.frequency = 16000000;
  avr_load_firmware(avr, &firmware);
  uart = atoi(words[3]);
  outputs = atoi(words[4]);
  for (int n = 0; n < outputs; n++) shifted[n] = latched[n] = '0' + rand() % 2;
  setvbuf(stdout, NULL, _IOLBF, 0);

  uint32_t no_flags = 0;
  avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_flags);
  avr_irq_register_notify(uart_irq(UART_IRQ_OUTPUT), on_byte, NULL);
  avr_irq_register_notify(uart_irq(UART_IRQ_OUT_XON), on_flow, (void *)1);
  avr_irq_register_notify(uart_irq(UART_IRQ_OUT_XOFF), on_flow, (void *)0);
  for (intptr_t pin = 0; pin < 4; pin++) {
    const char *name = words[5 + pin];
    avr_irq_t *irq = avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ(name[0]), name[1] - '0');
    avr_irq_register_notify(irq, on_pin, (void *)pin);
  }

  avr_cycle_count_t started = 0;
  for (;;) {
    for (int step = 0; step < 500; step++)
      if (avr_run(avr) == cpu_Crashed) return 3;
    if (avr->cycle - started < IDLE_CYCLES / 4) continue;  // its UART is not on yet
    struct pollfd inputs[] = {{0, POLLIN}, {uart, POLLIN}};
    poll(inputs, 2, avr->cycle - active > IDLE_CYCLES ? -1 : 0);
    unsigned char byte;
    if (inputs[0].revents) {
      if (read(0, &byte, 1) != 1) return 0;
      on_pin(NULL, 1, (void *)ENABLE);  // the pull-up takes over
      avr_reset(avr);
      avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_flags);
      started = active = avr->cycle;
    } else if (inputs[1].revents && receiving && read(uart, &byte, 1) == 1) {
      avr_raise_irq(uart_irq(UART_IRQ_INPUT), byte);
      active = avr->cycle;
    }
  }
}
