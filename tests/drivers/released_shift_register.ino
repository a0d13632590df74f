// Drives a chain of up to 128 74HC595 shift registers for pixel-wpt-hil (driver "shift-register").
// For the Arduino Uno, Nano and Mega. docs/instruments.md has the wiring and the line protocol.

#include <Arduino.h>
#include <util/crc16.h>

const uint8_t DATA_PIN = 11;    // SER of the first register
const uint8_t CLOCK_PIN = 13;   // SRCLK of every register
const uint8_t LATCH_PIN = 10;   // RCLK of every register
const uint8_t ENABLE_PIN = 9;   // /OE of every register, with 10 kohm to the supply

const uint8_t MAX_REGISTERS = 128;
const uint16_t MAX_LINE = 2 * MAX_REGISTERS + 10;
const char IDENTITY[] = "pixel-sr 1";

char line[MAX_LINE];
uint16_t lineLength = 0;
bool overflowed = false;
uint8_t registers = 0;  // 0 until the host begins, which is how it learns of any restart
bool latched = false;
uint16_t latchedCrc;

uint16_t crcOf(const char *data, uint16_t length) {
  uint16_t crc = 0xFFFF;
  while (length--) crc = _crc_xmodem_update(crc, *data++);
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
  volatile uint8_t *dataPort = portOutputRegister(digitalPinToPort(DATA_PIN));
  volatile uint8_t *clockPort = portOutputRegister(digitalPinToPort(CLOCK_PIN));
  const uint8_t dataBit = digitalPinToBitMask(DATA_PIN), clockBit = digitalPinToBitMask(CLOCK_PIN);
  for (uint8_t index = 0; index < registers; index++) {
    for (uint8_t bit = 0x80; bit; bit >>= 1) {
      if (data[index] & bit) *dataPort |= dataBit;
      else *dataPort &= ~dataBit;
      *clockPort |= clockBit;
      *clockPort &= ~clockBit;
    }
  }
  digitalWrite(LATCH_PIN, HIGH);
  digitalWrite(LATCH_PIN, LOW);
  digitalWrite(ENABLE_PIN, LOW);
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
  digitalWrite(ENABLE_PIN, HIGH);
  pinMode(ENABLE_PIN, OUTPUT);
  pinMode(DATA_PIN, OUTPUT);
  pinMode(CLOCK_PIN, OUTPUT);
  pinMode(LATCH_PIN, OUTPUT);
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
