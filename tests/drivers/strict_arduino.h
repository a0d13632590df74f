// Stands in for Arduino.h: only what every Arduino core has, with the strictest of their types.

#pragma once

#include <stdint.h>

#define CHANNEL_0 0  // as on an Uno R4

enum PinStatus { LOW, HIGH };
enum PinMode { INPUT, OUTPUT, INPUT_PULLUP };

void pinMode(uint8_t pin, PinMode mode);
void digitalWrite(uint8_t pin, PinStatus level);
PinStatus digitalRead(uint8_t pin);
void delayMicroseconds(unsigned microseconds);

extern struct Port {
  void begin(unsigned long baud);
  int read();
  void print(const char *text);
} Serial;
