/* Reference firmware: PNI RM3100 magnetometers on one SPI bus, sent in mfld's binary framing. The manual's page
 * "A board to build" has the wiring. Registers, scale and SPI mode are those of the Linux driver, rm3100-core.c and
 * rm3100-spi.c in drivers/iio/magnetometer. SPDX-License-Identifier: MIT */
#include <SPI.h>

#include "mfl_serial.h"

const uint8_t SELECT_PINS[] = {2, 3, 4, 5, 6, 7, 8}; /* In the rig's order. */
const size_t SENSORS = sizeof SELECT_PINS;
const uint32_t BAUD = 500000; /* Exact at 8 and 16 MHz. */
const uint32_t PERIOD_US = F_CPU >= 16000000 ? 10000 : 20000; /* A round of seven takes 15 ms at 8 MHz. */

enum : uint8_t { REG_POLL = 0x00, REG_CYCLES_X_LOW = 0x05, REG_FIELD = 0x24, REG_STATUS = 0x34, READ = 0x80 };
const uint8_t POLL_XYZ = 0x70, STATUS_READY = 0x80;

/* A chip starts with 200 cycles, and an empty place on the bus reads all zeros or all ones. So a sensor that reads
 * this back is there, and has not been reset. */
const uint8_t CYCLES = 100;
const float UT_PER_COUNT = 0.0263f;
const uint32_t MEASURING_US = 4000; /* Three axes take about 3.5 ms. */

/* Sends a register's address, then exchanges the bytes with that register and those after it. */
static void exchange(uint8_t pin, uint8_t address, uint8_t *bytes, size_t size)
{
    digitalWrite(pin, LOW);
    SPI.transfer(address);
    SPI.transfer(bytes, size);
    digitalWrite(pin, HIGH);
}

static void write_register(uint8_t pin, uint8_t address, uint8_t value)
{
    exchange(pin, address, &value, 1);
}

static uint8_t read_register(uint8_t pin, uint8_t address)
{
    uint8_t value = 0;
    exchange(pin, READ | address, &value, 1);
    return value;
}

/* False if it gave no reading. One that has come back is set up for the next round. */
static bool read_sensor(uint8_t pin, float field_ut[3])
{
    uint8_t bytes[9] = {0};
    bool ready = read_register(pin, REG_STATUS) & STATUS_READY;
    if (ready)
        exchange(pin, READ | REG_FIELD, bytes, sizeof bytes);
    if (read_register(pin, REG_CYCLES_X_LOW) != CYCLES) { /* Last, so that it vouches for the bytes too. */
        uint8_t cycles[] = {CYCLES, 0, CYCLES, 0, CYCLES};
        exchange(pin, REG_CYCLES_X_LOW, cycles, sizeof cycles);
        return false;
    }
    for (const uint8_t *axis = bytes; axis < bytes + sizeof bytes; axis += 3) /* 24 bits, signed, high byte first. */
        *field_ut++ = UT_PER_COUNT * ((int32_t)(int8_t)axis[0] * 65536 + ((uint16_t)axis[1] << 8 | axis[2]));
    return ready;
}

void setup()
{
    for (uint8_t pin : SELECT_PINS) {
        digitalWrite(pin, HIGH);
        pinMode(pin, OUTPUT);
    }
    SPI.begin();
    pinMode(MISO, INPUT_PULLUP);
    SPI.beginTransaction(SPISettings(1000000, MSBFIRST, SPI_MODE0));
    Serial.begin(BAUD);
}

void loop()
{
    static uint32_t due_us;
    static uint16_t sequence;
    while ((int32_t)(micros() - due_us) < 0)
        continue;
    uint32_t start_us = micros();
    due_us = (start_us - due_us < PERIOD_US ? due_us : start_us) + PERIOD_US;

    /* Back to back, not at once: selected together, they would all drive MISO. */
    for (uint8_t pin : SELECT_PINS)
        write_register(pin, REG_POLL, POLL_XYZ);
    while (micros() - start_us < MEASURING_US)
        continue;

    float field_ut[SENSORS][3];
    for (size_t i = 0; i < SENSORS; i++)
        if (!read_sensor(SELECT_PINS[i], field_ut[i]))
            field_ut[i][0] = field_ut[i][1] = field_ut[i][2] = NAN;
    uint8_t frame[MFL_SERIAL_FRAME_SIZE(SENSORS, 0)];
    Serial.write(frame, mfl_serial_encode(frame, sequence++, start_us + MEASURING_US / 2, field_ut[0], SENSORS, NULL));
}
