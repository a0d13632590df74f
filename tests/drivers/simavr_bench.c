// Runs firmware under simavr with a chain of 74HC595 registers and some AD5370s on its pins.
//
//     simavr_bench MCU ELF UART_FD OUTPUTS CHIPS PIN...     (in the order below, as in B3)
//
// It prints "pins 0101..." (output 0 first) whenever driven outputs are latched or enabled, and
// "pins off" when they are disabled.
//
// Standard input takes mishaps, as in "R 100": a letter, and the clock pulses to wait for.
// R resets the processor, and N damages a bit on the data wire. The others befall the last AD5370:
// P cycles its power, U unplugs it, H overheats it, and D leaves it in disorder.

#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <simavr/avr_ioport.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>

#include "simavr_ad5370.h"

enum { ENABLE, LATCH, DATA, CLOCK, SDO, LDAC, CLR, RESET, SYNC, PINS = SYNC + MOST_CHIPS };
enum { IDLE_CYCLES = 400000 };

static char shifted[1025], latched[1025];
static int outputs, uart, levels[PINS], receiving = 1, pulses_left;
static char mishap;
static avr_irq_t *pins[PINS];
static avr_t *avr;
static avr_cycle_count_t active;

static void on_dac_pin(int pin, int level) {
  const int damaged = pin == CLOCK && !level && pulses_left && !--pulses_left && mishap == 'N';
  if (damaged) mishap = 0;
  if (pin == CLR) cleared = !level;
  int answer = 1;
  for (int n = 0; n < chip_count; n++) {
    Chip *chip = chips + n;
    if (chip->unplugged) continue;
    if (pin == CLOCK && !levels[SYNC + n]) {
      if (!level) chip->word = chip->word << 1 | (levels[DATA] ^ damaged), chip->bits++;
      else if (chip->answering && chip->bits < 24) answer = chip->answer >> (23 - chip->bits) & 1;
    }
    if (pin == SYNC + n && level) end_word(chip, avr->cycle);
    if (pin == LDAC && !level) load_outputs(chip);
    if (pin == RESET && level) reset_chip(chip), chip->busy_until = avr->cycle + 400 * CYCLES_PER_US;
  }
  if (pin == CLOCK && level) avr_raise_irq(pins[SDO], answer);
  if (pin > SDO) show_outputs();
}

static void on_pin(avr_irq_t *irq, uint32_t value, void *which) {
  const int pin = (intptr_t)which, level = value & 1;
  if (level == levels[pin]) return;
  levels[pin] = level;
  active = avr->cycle;
  if (chip_count) return on_dac_pin(pin, level);
  if (pin > SDO) printf("misuse a converter's pin moved\n");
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

static int pulled_up(int pin) { return pin == ENABLE || pin >= SDO; }

int main(int count, char **words) {
  static elf_firmware_t firmware;
  setvbuf(stdout, NULL, _IOLBF, 0);
  if (count != 6 + PINS || elf_read_firmware(words[2], &firmware)) return 2;
  avr = avr_make_mcu_by_name(words[1]);
  avr_init(avr);
  firmware.frequency = 16000000;
  avr_load_firmware(avr, &firmware);
  uart = atoi(words[3]);
  outputs = atoi(words[4]);
  chip_count = atoi(words[5]);
  for (int n = 0; n < chip_count; n++) reset_chip(chips + n);
  for (int n = 0; n < outputs; n++) shifted[n] = latched[n] = '0' + rand() % 2;

  uint32_t no_flags = 0;
  avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_flags);
  avr_irq_register_notify(uart_irq(UART_IRQ_OUTPUT), on_byte, NULL);
  avr_irq_register_notify(uart_irq(UART_IRQ_OUT_XON), on_flow, (void *)1);
  avr_irq_register_notify(uart_irq(UART_IRQ_OUT_XOFF), on_flow, (void *)0);
  for (intptr_t pin = 0; pin < PINS; pin++) {
    const char *name = words[6 + pin];
    pins[pin] = avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ(name[0]), name[1] - '0');
    levels[pin] = pulled_up(pin);
    if (pin != SDO) avr_irq_register_notify(pins[pin], on_pin, (void *)pin);
  }

  avr_cycle_count_t started = 0;
  unsigned char byte;
  for (;;) {
    for (int step = 0; step < 500 && !(mishap && !pulses_left); step++)
      if (avr_run(avr) == cpu_Crashed) return 3;
    if (mishap && !pulses_left) {
      Chip *last = chips + chip_count - 1;
      if (mishap == 'P') reset_chip(last);
      if (mishap == 'U') last->unplugged = 1;
      if (mishap == 'H') last->control |= 0x10;
      if (mishap == 'D') leave_in_disorder(last);
      if (mishap == 'R') {
        for (int pin = 0; pin < PINS; pin++) avr_raise_irq(pins[pin], pulled_up(pin));
        avr_reset(avr);
        avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_flags);
        started = active = avr->cycle;
      }
      show_outputs();
      mishap = 0;
    }
    if (avr->cycle - started < IDLE_CYCLES / 4) continue;  // its UART is not on yet
    struct pollfd inputs[] = {{0, POLLIN}, {uart, POLLIN}};
    poll(inputs, 2, avr->cycle - active > IDLE_CYCLES ? -1 : 0);
    if (inputs[0].revents) {
      char order[32] = "";
      if (read(0, order, sizeof order - 1) < 1) return 0;
      sscanf(order, "%c %d", &mishap, &pulses_left);
    } else if (inputs[1].revents && receiving) {
      if (read(uart, &byte, 1) == 1) avr_raise_irq(uart_irq(UART_IRQ_INPUT), byte);
      active = avr->cycle;
    }
  }
}
