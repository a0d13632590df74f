// Drives a chain of up to 128 74HC595 shift registers for pixel-wpt-hil (driver "shift-register"),
// or up to four AD5370 converters (driver "ad5370"), whichever the host begins.
// For any Arduino, AVR or ARM. docs/instruments.md has the wiring and the line protocol.

#include <Arduino.h>
#include <stdio.h>

#include "ad5370.h"
#include "pins.h"

const uint8_t DATA_PIN = 11;    // SER of the first register
const uint8_t CLOCK_PIN = 13;   // SRCLK of every register
const uint8_t LATCH_PIN = 10;   // RCLK of every register
const uint8_t ENABLE_PIN = 9;   // /OE of every register, with 10 kohm to the supply

const uint8_t MAX_REGISTERS = 128;
const uint8_t BIAS_DIGITS = 3;  // in base 64, which is a quarter quicker to send than hexadecimal
const uint16_t MAX_LINE = BIAS_DIGITS * ad5370::MAX_CHIPS * ad5370::CHANNELS + 10;
const char IDENTITY[] = "pixel-sr 1 ad5370";

char line[MAX_LINE];
uint16_t lineLength = 0;
bool overflowed = false;
uint8_t registers = 0;  // 0 until the host begins, which is how it learns of any restart
bool latched = false;
uint16_t latchedCrc;

// CRC-16/CCITT-FALSE, a byte at a time.
uint16_t crcOf(const char *data, uint16_t length) {
  uint16_t crc = 0xFFFF;
  while (length--) {
    uint8_t top = crc >> 8 ^ *data++;
    top ^= top >> 4;
    crc = crc << 8 ^ (uint16_t)top << 12 ^ (uint16_t)top << 5 ^ top;
  }
  return crc;
}

// The value of upper-case hexadecimal digits, or -1.
int32_t hexValue(const char *text, uint8_t digits) {
  int32_t value = 0;
  while (digits--) {
    const char c = *text++;
    if (c >= '0' && c <= '9') value = value << 4 | (c - '0');
    else if (c >= 'A' && c <= 'F') value = value << 4 | (c - 'A' + 10);
    else return -1;
  }
  return value;
}

void reply(uint8_t sequence, const char *status, const char *detail) {
  char text[40];
  const int length = sprintf(text, *detail ? "%02X %s %s" : "%02X %s", sequence, status, detail);
  sprintf(text + length, "*%04X\n", crcOf(text, length));
  Serial.print(text);
}

void replyWithLevels(uint8_t sequence) {
  char crc[5] = "";
  if (latched) sprintf(crc, "%04X", latchedCrc);
  reply(sequence, "OK", crc);
}

// The highest output goes in first. No output moves until the one latch pulse at the end.
void shiftAndLatch(const char *data) {
  const Pin serial(DATA_PIN), clock(CLOCK_PIN);
  for (uint8_t index = 0; index < registers; index++) {
    for (uint8_t bit = 0x80; bit; bit >>= 1) {
      serial.write(data[index] & bit);
      clock.write(HIGH);
      clock.write(LOW);
    }
  }
  drive(LATCH_PIN, HIGH);
  drive(LATCH_PIN, LOW);
  drive(ENABLE_PIN, LOW);
  latchedCrc = crcOf(data, registers);
  latched = true;
}

// Turns the digits into bytes where they lie.
bool decode(char *digits, uint16_t length) {
  if (length != 2 * registers) return false;
  for (uint8_t index = 0; index < registers; index++) {
    const int32_t value = hexValue(digits + 2 * index, 2);
    if (value < 0) return false;
    digits[index] = value;
  }
  return true;
}

// The value of a bias's digits, which run from '0' to 'o', or -1.
int32_t biasValue(const char *text) {
  int32_t value = 0;
  for (uint8_t index = 0; index < BIAS_DIGITS; index++) {
    const uint8_t digit = text[index] - '0';
    if (digit > 63) return -1;
    value = value << 6 | digit;
  }
  return value <= ad5370::MAX_STEPS ? value : -1;
}

// Each channel has its digits, or a dot if it stays. The '*' after them is no digit.
bool readBiases(const char *text, uint16_t length, bool staging) {
  const char *end = text + length;
  for (uint8_t channel = 0; text < end; channel++) {
    if (channel == ad5370::chips * ad5370::CHANNELS) return false;
    if (*text == '.') {
      text++;
      continue;
    }
    const int32_t value = biasValue(text);
    if (value < 0) return false;
    if (staging) ad5370::stage(channel, value);
    text += BIAS_DIGITS;
  }
  return true;
}

void handleBiases(uint8_t sequence, char command, const char *argument, uint16_t length) {
  static char loadedCrc[5];
  ad5370::Health health;
  if (command == 'D') {
    const int32_t count = length == 2 ? hexValue(argument, 2) : -1;
    if (count < 1 || count > ad5370::MAX_CHIPS) return reply(sequence, "ERR", "LENGTH");
    health = ad5370::begin(count);
    *loadedCrc = 0;
  } else if (!ad5370::chips) {
    return reply(sequence, "ERR", "RESET");
  } else if (command == 'V') {
    if (!readBiases(argument, length, false)) return reply(sequence, "ERR", "LENGTH");
    readBiases(argument, length, true);
    health = ad5370::load();
    const uint16_t bytes = 2 * ad5370::chips * ad5370::CHANNELS;
    sprintf(loadedCrc, "%04X", crcOf((const char *)ad5370::steps, bytes));
  } else {
    health = ad5370::check();
  }
  if (health == ad5370::SOUND) return reply(sequence, "OK", loadedCrc);
  char detail[8];
  sprintf(detail, "%s %d", health == ad5370::HOT ? "HOT" : "CHIP", ad5370::suspect);
  reply(sequence, "ERR", detail);
}

// A line is "SS C[ ARGUMENT]*CCCC": sequence number, command, argument and checksum.
void handleLine() {
  if (overflowed) return reply(0, "ERR", "LENGTH");
  if (lineLength < 9) return reply(0, "ERR", "CRC");
  const uint16_t body = lineLength - 5;
  if (line[body] != '*' || hexValue(line + body + 1, 4) != crcOf(line, body))
    return reply(0, "ERR", "CRC");
  const int32_t sequence = hexValue(line, 2);
  if (sequence < 0 || line[2] != ' ' || (body > 4 && line[4] != ' '))
    return reply(0, "ERR", "COMMAND");
  const char command = line[3];
  char *argument = line + 5;
  const uint16_t length = body > 4 ? body - 5 : 0;

  if (command == 'I') return reply(sequence, "OK", IDENTITY);
  if (command == 'D' || command == 'V' || command == 'C')
    return handleBiases(sequence, command, argument, length);
  if (command == 'B') {
    const int32_t count = length == 2 ? hexValue(argument, 2) : -1;
    if (count < 1 || count > MAX_REGISTERS) return reply(sequence, "ERR", "LENGTH");
    registers = count;
    latched = false;
    return reply(sequence, "OK", "");
  }
  if (command != 'W' && command != 'Q') return reply(sequence, "ERR", "COMMAND");
  if (!registers) return reply(sequence, "ERR", "RESET");
  if (command == 'W') {
    if (!decode(argument, length)) return reply(sequence, "ERR", "LENGTH");
    shiftAndLatch(argument);
  }
  replyWithLevels(sequence);
}

void setup() {
  // The registers power up holding anything, so their outputs stay off until the first write.
  drive(ENABLE_PIN, HIGH);
  drive(DATA_PIN, LOW);
  drive(CLOCK_PIN, LOW);
  drive(LATCH_PIN, LOW);
  Serial.begin(115200);
  reply(0, "BOOT", IDENTITY);
}

void loop() {
  const int c = Serial.read();
  if (c < 0 || c == '\r') return;
  if (c == '\n') {
    if (lineLength) handleLine();
    lineLength = 0;
    overflowed = false;
  } else if (lineLength < MAX_LINE) {
    line[lineLength++] = c;
  } else {
    overflowed = true;
  }
}
