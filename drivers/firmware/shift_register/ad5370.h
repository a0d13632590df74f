// Up to four AD5370s that bias varactors (driver "ad5370"). Tables are those of data sheet Rev. 0.
//
// A negative output would bias a diode forward. So the offset DACs keep their power-on value, with
// which a code means the same before and after a chip resets; the host counts steps up from 0 V,
// and cannot name a lower code; and nothing reaches an output until it has been read back.

#pragma once

#include <string.h>

#include "pins.h"

namespace ad5370 {

// Each of SYNC, LDAC, CLR and RESET has 10 kohm to DVCC, so that the outputs hold through a restart.
const uint8_t SYNC_PINS[] = {2, 3, 4, 5};  // one for each chip; all other lines are shared
const uint8_t LDAC_PIN = 6, CLR_PIN = 7, RESET_PIN = 8;
const uint8_t SDI_PIN = 11, SDO_PIN = 12, SCLK_PIN = 13;

const uint8_t MAX_CHIPS = sizeof SYNC_PINS, CHANNELS = 40, GROUPS = 5;
const uint16_t OFFSET_CODE = 0x1555, ZERO_CODE = 4 * OFFSET_CODE, MAX_STEPS = 0xFFFF - ZERO_CODE;
const uint16_t UNIT_GAIN = 0xFFFF, NO_TRIM = 0x8000;

// A word's first byte: the mode and the channel (tables 9 and 11), or a special function (table 13).
const uint8_t WRITE_X = 0xC0, WRITE_C = 0x80, WRITE_M = 0x40, ALL_CHANNELS = 0;
const uint8_t FIRST_CHANNEL = 8;  // an Uno R4's core has a macro called CHANNEL_0
const uint8_t NOP = 0, CONTROL = 1, OFS0 = 2, OFS1 = 3, READ = 5, SELECT_0 = 6, SELECT_ALL = 11;
// What to read (table 14).
const uint16_t READ_X1A = 0x0000, READ_C = 0x4000, READ_M = 0x6000, READ_SPECIAL = 0x8000;
// A chip starts without its thermal shutdown, so that bit also tells that it has not restarted.
const uint8_t POWER_DOWN = 0x01, THERMAL_SHUTDOWN = 0x02, INPUT_B = 0x04, OVERHEATED = 0x10;
// The data sheet's longest: a reset, and a write to all channels.
const uint16_t RESET_US = 400, BROADCAST_US = 25;

enum Health { SOUND, LOST, HOT };

uint8_t chips = 0;  // 0 until the host begins, and again after any fault
uint8_t suspect;    // the chip that was last spoken to
uint8_t staged;     // a bit for each chip that was written to since the last load
uint16_t steps[MAX_CHIPS * CHANNELS];

const Pin sdi(SDI_PIN), sdo(SDO_PIN), sclk(SCLK_PIN);
Pin sync(SYNC_PINS[0]);

void select(uint8_t chip) {
  suspect = chip;
  sync = Pin(SYNC_PINS[chip]);
}

// SPI mode 1: the chip takes a bit as the clock falls, and gives one as it rises. It is done by
// hand because a Mega's SPI port is on other pins.
uint8_t exchange(uint8_t byte) {
  const Pin data = sdi, clock = sclk, answer = sdo;  // copies can stay in registers
  for (uint8_t count = 8; count; count--) {
    data.write(byte & 0x80);
    clock.write(HIGH);
    byte <<= 1;
    if (answer.read()) byte |= 1;
    clock.write(LOW);
  }
  return byte;
}

uint16_t transfer(uint8_t head, uint16_t data) {
  sync.write(LOW);
  exchange(head);
  const uint8_t upper = exchange(data >> 8), lower = exchange(data);
  sync.write(HIGH);
  return (uint16_t)upper << 8 | lower;
}

uint16_t read(uint16_t kind, uint8_t address) {
  transfer(READ, kind | address << 7);
  return transfer(NOP, 0);
}

void broadcast(uint8_t mode, uint16_t data) {
  transfer(mode | ALL_CHANNELS, data);
  delayMicroseconds(BROADCAST_US);
}

// Of the registers that act on the outputs at once. All others wait for LDAC.
Health health() {
  const bool offsets = (read(READ_SPECIAL, OFS0) & 0x3FFF) == OFFSET_CODE &&
                       (read(READ_SPECIAL, OFS1) & 0x3FFF) == OFFSET_CODE;
  const uint8_t control =
      read(READ_SPECIAL, CONTROL) & (POWER_DOWN | THERMAL_SHUTDOWN | INPUT_B | OVERHEATED);
  if (!offsets) return LOST;
  if (control & OVERHEATED) return HOT;
  return control == THERMAL_SHUTDOWN ? SOUND : LOST;
}

// Every output goes to 0 V. The reset keeps it there if a restart lets go of CLR.
void ground() {
  drive(CLR_PIN, LOW);
  drive(RESET_PIN, LOW);
  drive(RESET_PIN, HIGH);
  delayMicroseconds(RESET_US);
}

Health fail(Health why) {
  ground();
  chips = 0;
  return why;
}

Health check() {
  for (uint8_t chip = 0; chip < chips; chip++) {
    select(chip);
    if (const Health found = health()) return fail(found);
  }
  return SOUND;
}

// Chips that this firmware left in order keep their outputs until the first load.
Health begin(uint8_t count) {
  for (const uint8_t pin : SYNC_PINS) drive(pin, HIGH);
  drive(LDAC_PIN, HIGH);
  drive(RESET_PIN, HIGH);
  pinMode(SDO_PIN, INPUT_PULLUP);
  delayMicroseconds(RESET_US);
  chips = count;
  const bool grounded = check() != SOUND;
  chips = count;
  for (uint8_t chip = 0; chip < chips; chip++) {
    select(chip);
    if (grounded) {
      transfer(CONTROL, THERMAL_SHUTDOWN);
      transfer(OFS0, OFFSET_CODE);
      transfer(OFS1, OFFSET_CODE);
    }
    broadcast(WRITE_X, ZERO_CODE);
  }
  memset(steps, 0, sizeof steps);
  staged = 0xFF;
  return check();
}

// No output moves until `load`. `value` is at most MAX_STEPS.
void stage(uint8_t channel, uint16_t value) {
  const uint8_t chip = channel / CHANNELS;
  if (chip != suspect) select(chip);
  steps[channel] = value;
  staged |= 1 << chip;
  transfer(WRITE_X | (FIRST_CHANNEL + channel - chip * CHANNELS), ZERO_CODE + value);
}

// Setting all 80 trims again takes two words, where reading them would take 160.
bool ready(const uint16_t *wanted) {
  for (uint8_t channel = 0; channel < CHANNELS; channel++)
    if (read(READ_X1A, FIRST_CHANNEL + channel) != ZERO_CODE + wanted[channel]) return false;
  transfer(SELECT_ALL, 0);
  for (uint8_t group = 0; group < GROUPS; group++)
    if (read(READ_SPECIAL, SELECT_0 + group) & 0xFF) return false;
  broadcast(WRITE_M, UNIT_GAIN);
  broadcast(WRITE_C, NO_TRIM);
  return read(READ_M, FIRST_CHANNEL) == UNIT_GAIN && read(READ_C, FIRST_CHANNEL) == NO_TRIM;
}

// One pulse moves every output of every chip.
Health load() {
  for (uint8_t chip = 0; chip < chips; chip++) {
    select(chip);
    if (staged >> chip & 1 && !ready(steps + chip * CHANNELS)) return fail(LOST);
  }
  staged = 0;
  if (const Health found = check()) return found;
  drive(CLR_PIN, HIGH);
  drive(LDAC_PIN, LOW);
  drive(LDAC_PIN, HIGH);
  return SOUND;
}

}  // namespace ad5370
