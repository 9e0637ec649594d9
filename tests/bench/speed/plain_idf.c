/* Algorithm 1 on the floor as the paper describes it: scalar, each sensor of each sample looked up in a hash table of
 * 5 cm cells. Its velocity is damped as ours is. It draws its controls for each frame, or ahead as ours does. */
#include "proto/base/memory.h"
#include "proto/base/random.h"
#include "tests/bench/speed/drive.h"

static const double CELL_M = 0.05, SETTLING_S = 0.25;

enum { NORMALS = 1 << 16 };

struct cell {
    uint64_t key; /* 0 for none. */
    float field_ut[3];
};

struct table {
    struct cell *cells;
    int bits;
};

static uint64_t key_of(double x_m, double y_m)
{
    return (uint64_t)(int64_t)(x_m / CELL_M + 1e6) << 32 | (uint64_t)(int64_t)(y_m / CELL_M + 1e6);
}

static struct cell *find(const struct table *table, uint64_t key)
{
    size_t at = key * 0x9e3779b97f4a7c15 >> (64 - table->bits);
    while (table->cells[at].key && table->cells[at].key != key)
        at = (at + 1) & (((size_t)1 << table->bits) - 1);
    return &table->cells[at];
}

static struct table tabulate(const struct mfl_map *map, double height_m)
{
    struct mfl_box box = mfl_map_bounds(map);
    long columns = lround((box.high_m.x - box.low_m.x) / CELL_M), rows = lround((box.high_m.y - box.low_m.y) / CELL_M);
    struct table table = {.bits = (int)log2((double)(columns * rows)) + 2};
    table.cells = mfl_alloc((size_t)1 << table.bits, sizeof *table.cells);
    for (long n = 0; n < columns * rows; n++) {
        long row = n / columns;
        struct vec3 at_m = {(round(box.low_m.x / CELL_M) + (double)(n % columns) + 0.5) * CELL_M,
                            (round(box.low_m.y / CELL_M) + (double)row + 0.5) * CELL_M, height_m};
        struct mfl_field f;
        if (mfl_map_field(map, at_m, &f))
            *find(&table, key_of(at_m.x, at_m.y)) =
                (struct cell){key_of(at_m.x, at_m.y), {(float)f.field_ut.x, (float)f.field_ut.y, (float)f.field_ut.z}};
    }
    return table;
}

/* A pose is x, y and heading. */
static double cost_of(const struct table *table, const struct mfl_rig *rig, const struct vec3 *seen_ut,
                      struct vec3 pose, double ceiling_ut2)
{
    double c = cos(pose.z), s = sin(pose.z), cost = 0;
    for (size_t i = 0; i < rig->sensor_count; i++) {
        struct vec3 arm_m = rig->sensors[i].position_m, b = seen_ut[i];
        const struct cell *cell =
            find(table, key_of(pose.x + c * arm_m.x - s * arm_m.y, pose.y + s * arm_m.x + c * arm_m.y));
        double misfit_ut2 = square(cell->field_ut[0] - (c * b.x - s * b.y)) +
                            square(cell->field_ut[1] - (s * b.x + c * b.y)) + square(cell->field_ut[2] - b.z);
        cost += cell->key && misfit_ut2 < ceiling_ut2 ? misfit_ut2 : ceiling_ut2;
    }
    return cost;
}

static void draw(struct mfl_random *random, struct vec3 *controls, size_t count, double shift_m, double turn_rad)
{
    for (struct vec3 *control = controls; control < controls + count; control++) {
        control->x = shift_m * mfl_random_normal(random);
        control->y = shift_m * mfl_random_normal(random);
        control->z = turn_rad * mfl_random_normal(random);
    }
}

struct timing time_plain_idf(const struct drive *drive, const struct mfl_tuning *tuning, bool drawn_ahead)
{
    const struct mfl_rig *rig = &drive->rig;
    struct table table = tabulate(drive->map, drive->truth[0].position_m.z + rig->sensors[0].position_m.z);
    double dt_s = drive->frames[1].t_s - drive->frames[0].t_s,
           shift_m = tuning->idf.acceleration_mps2 * dt_s * dt_s / 2;
    double *costs = mfl_alloc(tuning->idf.samples, sizeof *costs);
    struct vec3 *controls = mfl_alloc(NORMALS, sizeof *controls);
    struct mfl_random random = {tuning->seed};
    double turn_rad = tuning->idf.turn_rate_radps * dt_s;
    draw(&random, controls, NORMALS, shift_m, turn_rad);
    struct vec3 pose = {0}, rate = {0}, seen_ut[MFL_MAX_SENSORS];

    double began_s = processor_s(), errors_m2 = 0;
    for (size_t k = 0; k < drive->count; k++) {
        for (size_t i = 0; i < rig->sensor_count; i++)
            seen_ut[i] = mfl_rig_field_ut(rig, i, drive->frames[k].readings[i]);
        const struct transform *truth = &drive->truth[k];
        if (k == 0 || has_strayed(pose.x, pose.y, truth)) {
            pose = (struct vec3){truth->position_m.x, truth->position_m.y, quat_yaw(truth->attitude)};
            rate = (struct vec3){0};
        }
        pose = vec3_add_scaled(pose, rate, dt_s);
        struct vec3 *drawn = controls + mfl_random_bits(&random) % (NORMALS - tuning->idf.samples);
        if (!drawn_ahead)
            draw(&random, drawn, tuning->idf.samples, shift_m, turn_rad);
        double least = INFINITY, total = 0;
        for (size_t n = 0; n < tuning->idf.samples; n++) {
            costs[n] = cost_of(&table, rig, seen_ut, vec3_add(pose, drawn[n]), square(tuning->idf.outlier_ut));
            least = MFL_MIN(least, costs[n]);
        }
        struct vec3 sum = {0};
        for (size_t n = 0; n < tuning->idf.samples; n++) {
            double weight = exp((least - costs[n]) / tuning->idf.lambda_ut2);
            sum = vec3_add_scaled(sum, drawn[n], weight);
            total += weight;
        }
        pose = vec3_add_scaled(pose, sum, 1 / total);
        rate = vec3_add_scaled(rate, sum, 1 / (total * (SETTLING_S + dt_s)));
        errors_m2 += square(pose.x - truth->position_m.x) + square(pose.y - truth->position_m.y);
    }
    struct timing timing = timing_since(began_s, errors_m2, drive->count);
    free(table.cells);
    free(costs);
    free(controls);
    return timing;
}
