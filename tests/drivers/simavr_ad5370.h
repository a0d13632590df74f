// AD5370s with a 3 V reference for simavr_bench.c, from the data sheet (Rev. 0).
//
// Where it leaves doubt, the model takes the more dangerous reading: raising CLR restores the
// outputs without waiting for LDAC, and a reset loads the X registers with table 7's 0x1555.
// It prints "dac VOLTS..." whenever any output changes, and "misuse WHAT" for a broken rule.

enum { MOST_CHIPS = 4, CHANNELS = 40, CYCLES_PER_US = 16 };

typedef struct {
  int x[2][CHANNELS], m[CHANNELS], c[CHANNELS], dac[CHANNELS], written[CHANNELS];
  int offset[2], control, select[5], unplugged;
  uint32_t word, answer;
  int bits, answering;
  avr_cycle_count_t busy_until;
} Chip;

static Chip chips[MOST_CHIPS];
static int chip_count, cleared;

static void show_outputs(void) {
  static double shown[MOST_CHIPS * CHANNELS];
  double volts[MOST_CHIPS * CHANNELS] = {0};
  for (int n = 0; n < chip_count * CHANNELS; n++) {
    const Chip *chip = chips + n / CHANNELS;
    if (!cleared && !(chip->control & 0x11))
      volts[n] = 4 * 3.0 * (chip->dac[n % CHANNELS] - 4 * chip->offset[n % CHANNELS >= 8]) / 65536;
  }
  if (!memcmp(volts, shown, sizeof shown)) return;
  memcpy(shown, volts, sizeof shown);
  printf("dac");
  for (int n = 0; n < chip_count * CHANNELS; n++) printf(" %.7f", volts[n]);
  printf("\n");
}

static void reset_chip(Chip *chip) {
  *chip = (Chip){.offset = {0x1555, 0x1555}, .unplugged = chip->unplugged};
  for (int n = 0; n < CHANNELS; n++) {
    chip->x[0][n] = chip->x[1][n] = 0x1555;
    chip->m[n] = 0xFFFF, chip->c[n] = 0x8000, chip->dac[n] = 0x5554;
  }
}

// Every register as another program might leave it, with the outputs at 0 V.
static void leave_in_disorder(Chip *chip) {
  chip->offset[0] = chip->offset[1] = 0, chip->control = 5;
  for (int n = 0; n < CHANNELS; n++) {
    chip->x[0][n] = chip->x[1][n] = chip->dac[n] = 0;
    chip->m[n] = 0x7000, chip->c[n] = 0x100, chip->select[n / 8] = 0xA5, chip->written[n] = 1;
  }
}

static int addresses(int address, int channel) {
  const int row = address & 7, column = address >> 3;
  if (column == 0) return row == 0 || row == channel / 8 + 1;
  if (column >= 6) return row == channel % 8 && (column == 6 || channel >= 8);
  return address == channel + 8;
}

static int read_register(const Chip *chip, int kind, int address) {
  if (kind < 4 && address >= 8 && address < 48)
    return (kind < 2 ? chip->x[kind] : kind == 2 ? chip->c : chip->m)[address - 8];
  if (kind == 4 && address == 1) return chip->control;
  if (kind == 4 && (address == 2 || address == 3)) return chip->offset[address - 2];
  if (kind == 4 && address >= 6 && address <= 10) return chip->select[address - 6];
  printf("misuse a reserved register was read\n");
  return 0;
}

static void end_word(Chip *chip, avr_cycle_count_t now) {
  const int mode = chip->word >> 22 & 3, address = chip->word >> 16 & 63, data = chip->word & 0xFFFF;
  const int bits = chip->bits;
  chip->bits = chip->answering = 0;
  if (bits < 24) return;
  if (bits > 24) printf("misuse a word of %d bits\n", bits);
  if (now < chip->busy_until) printf("misuse a word while busy\n");
  if (mode) {
    int *registers = mode == 3 ? chip->x[chip->control >> 2 & 1] : mode == 2 ? chip->c : chip->m;
    int count = 0;
    for (int n = 0; n < CHANNELS; n++)
      if (addresses(address, n)) registers[n] = data, chip->written[n] = 1, count++;
    chip->busy_until = now + count * CYCLES_PER_US * 6 / 10;
  } else if (address == 1) {
    chip->control = (data & 7) | (data & 2 ? chip->control & 0x10 : 0);
  } else if (address == 2 || address == 3) {
    chip->offset[address - 2] = data & 0x3FFF;
  } else if (address == 5) {
    chip->answer = read_register(chip, data >> 13, data >> 7 & 63), chip->answering = 1;
  } else if (address >= 6 && address <= 11) {
    for (int group = 0; group < 5; group++)
      if (address == 11 || address == 6 + group) chip->select[group] = data & 0xFF;
  } else if (address) {
    printf("misuse a reserved function\n");
  }
}

static void load_outputs(Chip *chip) {
  for (int n = 0; n < CHANNELS && !cleared; n++) {
    const long x = chip->x[chip->select[n / 8] >> n % 8 & 1][n];
    const long code = x * (chip->m[n] + 1) / 65536 + chip->c[n] - 32768;
    if (chip->written[n]) chip->dac[n] = code < 0 ? 0 : code > 0xFFFF ? 0xFFFF : code;
    chip->written[n] = 0;
  }
}
