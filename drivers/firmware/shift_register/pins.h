// All that differs between boards.

#pragma once

#include <Arduino.h>

// Makes a pin an output at this level, so that a line with a pull-up does not dip on the way.
inline void drive(uint8_t pin, bool high) {
  static uint16_t outputs;  // a bit for each pin: on some boards, every pinMode dips
  if (!(outputs >> pin & 1)) {
#ifdef ARDUINO_ARCH_RENESAS
    // On an Uno R4, pinMode drives an output low whatever was written before.
    const uint32_t level = high ? IOPORT_CFG_PORT_OUTPUT_HIGH : IOPORT_CFG_PORT_OUTPUT_LOW;
    R_IOPORT_PinCfg(NULL, g_pin_cfg[pin].pin, IOPORT_CFG_PORT_DIRECTION_OUTPUT | level);
#else
    digitalWrite(pin, high ? HIGH : LOW);
    pinMode(pin, OUTPUT);
#endif
    outputs |= 1 << pin;
  }
  digitalWrite(pin, high ? HIGH : LOW);
  delayMicroseconds(1);  // or a fast processor's pulses would be too short for the wires
}

// A pin that carries bits, once its mode is set.
#ifdef ARDUINO_ARCH_AVR
// Here digitalWrite takes microseconds, which would make each setting many times slower.
class Pin {
 public:
  explicit Pin(uint8_t pin)
      : in(portInputRegister(digitalPinToPort(pin))),
        out(portOutputRegister(digitalPinToPort(pin))),
        mask(digitalPinToBitMask(pin)) {}
  __attribute__((always_inline)) void write(bool high) const {
    if (high) *out |= mask;
    else *out &= ~mask;
  }
  __attribute__((always_inline)) bool read() const {
    __asm__ __volatile__("nop\n\tnop");  // for an answer to cross the wire and the input's latch
    return *in & mask;
  }

 private:
  volatile uint8_t *in, *out;
  uint8_t mask;
};
#else
class Pin {
 public:
  explicit Pin(uint8_t pin) : number(pin) {}
  void write(bool high) const { drive(number, high); }
  bool read() const { return digitalRead(number) == HIGH; }

 private:
  uint8_t number;
};
#endif
