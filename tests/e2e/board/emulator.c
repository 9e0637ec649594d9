/* emulator FIRMWARE.elf HZ: an ATmega328P in simavr, with seven modelled RM3100 selected by its pins 2 to 8.
 *
 * Each line of stdin is the world for 10 ms: for each sensor a condition and x, y, z in microtesla. The bytes of the
 * serial port go to stdout, and "SENSOR MICROSECONDS" for each trigger to stderr. Misuse of the bus ends it with 1. */
#include <math.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>
#include <simavr/sim_time.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define SENSORS 7
#define STEP_US 10000
#define US_PER_CYCLE 11.4 /* Of one axis: 440 a second at 200 cycles. */

enum { PORTB = 0x25, PORTD = 0x2B, SPCR = 0x4C, SPSR = 0x4D, SPDR = 0x4E, SPIF = 0x80 };
enum { POLL = 0x00, CYCLES = 0x04, FIELD = 0x24, STATUS = 0x34, READY = 0x80 };
enum condition { SOUND, UNPLUGGED, SHORTED, NEVER_READY };

struct sensor {
    double field_ut[3], sampled_ut[3];
    uint8_t registers[128];
    double ready_us; /* 0 while it does not measure. */
    int address;     /* With the bit for reading; -1 until a transfer has named one. */
    enum condition condition;
};

static struct sensor sensors[SENSORS];
static uint8_t received;

static _Noreturn void fail(const char *cause)
{
    fprintf(stderr, "%s\n", cause);
    exit(1);
}

static double now_us(const avr_t *avr)
{
    return 1e6 * (double)avr->cycle / avr->frequency;
}

static int cycles(const struct sensor *sensor, int axis)
{
    return sensor->registers[CYCLES + 2 * axis] << 8 | sensor->registers[CYCLES + 2 * axis + 1];
}

static void power_up(struct sensor *sensor)
{
    memset(sensor->registers, 0, sizeof sensor->registers);
    for (int axis = 0; axis < 3; axis++)
        sensor->registers[CYCLES + 2 * axis + 1] = 200;
    sensor->ready_us = 0;
}

static void finish_measuring(struct sensor *sensor)
{
    for (int axis = 0; axis < 3; axis++) {
        uint32_t count = (uint32_t)lround(sensor->sampled_ut[axis] * (0.37 * cycles(sensor, axis) + 1));
        for (int byte = 0; byte < 3; byte++)
            sensor->registers[FIELD + 3 * axis + byte] = (uint8_t)(count >> (16 - 8 * byte));
    }
    sensor->registers[STATUS] = READY;
    sensor->ready_us = 0;
}

static uint8_t exchange(struct sensor *sensor, uint8_t byte, double t_us)
{
    if (sensor->condition == UNPLUGGED || sensor->condition == SHORTED) {
        power_up(sensor);
        return sensor->condition == UNPLUGGED ? 0xFF : 0;
    }
    if (sensor->ready_us && t_us >= sensor->ready_us && sensor->condition != NEVER_READY)
        finish_measuring(sensor);
    if (sensor->address < 0) {
        sensor->address = byte;
        return sensor->registers[STATUS];
    }
    int reading = sensor->address & 0x80, address = sensor->address++ & 0x7F;
    if (!reading || address == FIELD)
        sensor->registers[STATUS] = 0;
    if (reading)
        return sensor->registers[address];
    sensor->registers[address] = byte;
    if (address == POLL && byte == 0x70) {
        memcpy(sensor->sampled_ut, sensor->field_ut, sizeof sensor->field_ut);
        sensor->ready_us = t_us + US_PER_CYCLE * (cycles(sensor, 0) + cycles(sensor, 1) + cycles(sensor, 2));
        fprintf(stderr, "%d %.0f\n", (int)(sensor - sensors), t_us);
    }
    return 0;
}

static unsigned selected(const avr_t *avr)
{
    return ~(unsigned)(avr->data[PORTD] >> 2 | avr->data[PORTB] << 6) & ((1U << SENSORS) - 1);
}

static avr_cycle_count_t end_byte(avr_t *avr, avr_cycle_count_t when, void *unused)
{
    (void)when, (void)unused;
    avr->data[SPSR] |= SPIF;
    return 0;
}

/* In place of simavr's own SPI, whose every byte takes 100 us. */
static void write_spi(avr_t *avr, avr_io_addr_t address, uint8_t byte, void *unused)
{
    (void)address, (void)unused;
    static const unsigned dividers[] = {4, 16, 64, 128};
    unsigned divider = dividers[avr->data[SPCR] & 3] >> (avr->data[SPSR] & 1), chosen = selected(avr);
    if ((avr->data[SPCR] & 0x7C) != 0x50 || avr->frequency / divider > 1000000)
        fail("SPI must be in mode 0, high bit first, at 1 MHz at most");
    if (__builtin_popcount(chosen) != 1)
        fail("exactly one sensor must be selected");
    received = exchange(&sensors[__builtin_ctz(chosen)], byte, now_us(avr));
    avr->data[SPSR] &= (uint8_t)~SPIF;
    avr_cycle_timer_register(avr, 8 * divider, end_byte, NULL);
}

static uint8_t read_spi(avr_t *avr, avr_io_addr_t address, void *unused)
{
    (void)address, (void)unused;
    avr->data[SPSR] &= (uint8_t)~SPIF;
    return received;
}

static void send_byte(avr_irq_t *irq, uint32_t byte, void *unused)
{
    (void)irq, (void)unused;
    putchar((int)byte);
}

static int read_world(void)
{
    char line[1024], *cursor = line;
    if (!fgets(line, sizeof line, stdin))
        return 0;
    for (struct sensor *sensor = sensors; sensor < sensors + SENSORS; sensor++) {
        sensor->condition = (enum condition)strtod(cursor, &cursor);
        for (int axis = 0; axis < 3; axis++)
            sensor->field_ut[axis] = strtod(cursor, &cursor);
    }
    return 1;
}

static void be_quiet(avr_t *avr, const int level, const char *format, va_list arguments)
{
    (void)avr, (void)level, (void)format, (void)arguments;
}

int main(int argc, char **argv)
{
    static elf_firmware_t firmware;
    avr_global_logger_set(be_quiet);
    avr_t *avr = avr_make_mcu_by_name("atmega328p");
    if (argc != 3 || !avr || elf_read_firmware(argv[1], &firmware) != 0 || avr_init(avr) != 0)
        fail("usage: emulator FIRMWARE.elf HZ");
    firmware.frequency = (uint32_t)strtoul(argv[2], NULL, 10);
    avr_load_firmware(avr, &firmware);
    uint32_t no_flags = 0; /* Neither to print nor to sleep. */
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_flags);
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT), send_byte, NULL);
    avr->io[AVR_DATA_TO_IO(SPDR)].w.c = write_spi;
    avr->io[AVR_DATA_TO_IO(SPDR)].r.c = read_spi;
    for (int i = 0; i < SENSORS; i++)
        power_up(&sensors[i]);

    unsigned before = 0;
    for (avr_cycle_count_t end = 0; read_world();)
        for (end += avr_usec_to_cycles(avr, STEP_US); avr->cycle < end;) {
            if (avr_run(avr) == cpu_Crashed)
                fail("the firmware crashed");
            for (unsigned fresh = selected(avr) & ~before; fresh; fresh &= fresh - 1)
                sensors[__builtin_ctz(fresh)].address = -1;
            before = selected(avr);
        }
    return fflush(stdout) != 0;
}
