#include "daemon/storage/stretches.h"

#include <dirent.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "daemon/base/folder.h"
#include "daemon/base/values.h"
#include "proto/base/clock.h"
#include "proto/base/memory.h"
#include "proto/file/log.h"
#include "proto/file/output.h"
#include "proto/file/rig.h"

#define MOST_LISTED 256
#define STEPS_PER_UT 1e3
#define STEPS_PER_AID_UNIT 1e5

/* Its files are ROBOT@MAP@ID.csv and .conf. */
struct entry {
    char robot[MFL_NAME_SIZE], map[MFL_NAME_SIZE];
    size_t id; /* When it was kept, in seconds since 1970, or just after the one before. */
    size_t size;
    double kept_s;
};

typedef MFL_ARRAY(struct entry) entries;

static char *path_of(const char *folder, const struct entry *entry, const char *extension)
{
    return mfl_format("%s/%s@%s@%zu.%s", folder, entry->robot, entry->map, entry->id, extension);
}

/* All zero for a file that is not there. */
static struct stat look_at(const char *folder, const struct entry *entry, const char *extension)
{
    char *path = path_of(folder, entry, extension);
    struct stat info;
    if (stat(path, &info) != 0)
        info = (struct stat){0};
    free(path);
    return info;
}

static int remove_entry(const char *folder, const struct entry *entry, struct mfl_err *err)
{
    char *log = path_of(folder, entry, "csv"), *rig = path_of(folder, entry, "conf");
    int code = unlink(log) == 0 || errno == ENOENT ? 0 : file_fail(err, "remove", log);
    if (!code)
        unlink(rig);
    free(log);
    free(rig);
    return code;
}

static bool parse_rig_name(const char *name, struct entry *out)
{
    int id_at = 0;
    char *end = NULL;
    if (sscanf(name, "%63[^@]@%63[^@]@%n", out->robot, out->map, &id_at) != 2 || !id_at)
        return false;
    out->id = strtoull(name + id_at, &end, 10);
    return strcmp(end, ".conf") == 0;
}

static int by_robot_newest_first(const void *first, const void *second)
{
    const struct entry *a = first, *b = second;
    int order = strcmp(a->robot, b->robot);
    return order ? order : (a->id < b->id) - (a->id > b->id);
}

/* The rig is written first and removed last, so one with no log is what a power cut left. */
static int scan(const char *folder, entries *out, struct mfl_err *err)
{
    DIR *stream = opendir(folder);
    if (!stream)
        return errno == ENOENT ? 0 : file_fail(err, "read", folder);
    for (const struct dirent *file; (file = readdir(stream));) {
        struct entry entry;
        if (!parse_rig_name(file->d_name, &entry))
            continue;
        struct stat log = look_at(folder, &entry, "csv");
        entry.size = (size_t)(log.st_size + look_at(folder, &entry, "conf").st_size);
        entry.kept_s = (double)log.st_mtim.tv_sec + 1e-9 * (double)log.st_mtim.tv_nsec;
        if (log.st_size)
            *MFL_PUSH(out) = entry;
        else
            remove_entry(folder, &entry, err);
    }
    closedir(stream);
    if (out->count)
        qsort(out->items, out->count, sizeof *out->items, by_robot_newest_first);
    return 0;
}

/* The oldest of the robot that has the most, so that a faulty one crowds out only itself. NULL if all fits. */
static struct entry *next_to_go(const entries *all, const struct entry *coming, size_t max_bytes)
{
    struct entry *chosen = NULL;
    size_t total = coming->size, own = 0, most = 0;
    for (size_t i = 0; i < all->count; i++) {
        struct entry *entry = &all->items[i];
        if (i == 0 || strcmp(entry->robot, entry[-1].robot) != 0)
            own = strcmp(entry->robot, coming->robot) == 0 ? coming->size : 0;
        own += entry->size;
        total += entry->size;
        if (entry->size && own > most) {
            most = own;
            chosen = entry;
        }
    }
    return total > max_bytes ? chosen : NULL;
}

/* Also gives the entry an id above all others, even if the clock has gone back. */
static int make_room(const char *folder, struct entry *coming, size_t max_bytes, struct mfl_err *err)
{
    if (coming->size > max_bytes)
        return mfl_fail(err, -EFBIG, "a stretch of %zu bytes is more than max_stretches_mb allows", coming->size);
    entries all = {0};
    int code = scan(folder, &all, err);
    for (size_t i = 0; i < all.count; i++)
        coming->id = MFL_MAX(coming->id, all.items[i].id + 1);
    for (struct entry *entry; !code && (entry = next_to_go(&all, coming, max_bytes)); entry->size = 0)
        code = remove_entry(folder, entry, err);
    free(all.items);
    return code;
}

static double rounded(double value, double steps)
{
    return round(value * steps) / steps;
}

static struct vec3 rounded_vec3(struct vec3 v, double steps)
{
    return (struct vec3){rounded(v.x, steps), rounded(v.y, steps), rounded(v.z, steps)};
}

static void print_log(FILE *stream, struct stretch *stretch)
{
    const struct mfl_rig *rig = &stretch->rig;
    mfl_log_write_header(stream, rig, MFL_LOG_ALL);
    for (struct mfl_frame row; queue_pop(&stretch->rows, &row);) {
        for (size_t i = 0; i < rig->sensor_count; i++)
            row.readings[i] = rounded_vec3(row.readings[i], STEPS_PER_UT * rig->ut_per_unit);
        row.odometry.speed_mps = rounded(row.odometry.speed_mps, STEPS_PER_AID_UNIT);
        row.odometry.yaw_rate_radps = rounded(row.odometry.yaw_rate_radps, STEPS_PER_AID_UNIT);
        row.odometry.sideways_mps = rounded(row.odometry.sideways_mps, STEPS_PER_AID_UNIT);
        row.imu.rate_radps = rounded_vec3(row.imu.rate_radps, STEPS_PER_AID_UNIT);
        row.imu.force_mps2 = rounded_vec3(row.imu.force_mps2, STEPS_PER_AID_UNIT);
        mfl_log_write_frame(stream, rig, MFL_LOG_ALL, &row);
    }
}

/* Frees the path. */
static int write_file(char *path, const char *text, size_t size, struct mfl_err *err)
{
    struct mfl_output output;
    int code = mfl_output_open(&output, path, err);
    free(path);
    if (code)
        return code;
    fwrite(text, 1, size, output.stream);
    return mfl_output_commit(&output, err);
}

int stretches_keep(const char *folder, size_t max_bytes, struct stretch *stretch, struct mfl_err *err)
{
    struct entry entry = {.id = (size_t)mfl_clock_s(CLOCK_REALTIME)};
    memcpy(entry.robot, stretch->robot, sizeof entry.robot);
    memcpy(entry.map, stretch->map, sizeof entry.map);
    char *text = NULL; /* Both files, since their size must be known before any of it reaches the disk. */
    FILE *stream = open_memstream(&text, &entry.size);
    if (!stream)
        return file_fail(err, "keep a stretch in", folder);
    mfl_rig_write(stream, &stretch->rig);
    size_t rig_size = (size_t)ftell(stream);
    print_log(stream, stretch);
    int code = ferror(stream) | fclose(stream) ? file_fail(err, "keep a stretch in", folder) : folder_make(folder, err);
    if (!code)
        code = make_room(folder, &entry, max_bytes, err);
    if (!code)
        code = write_file(path_of(folder, &entry, "conf"), text, rig_size, err);
    if (!code && (code = write_file(path_of(folder, &entry, "csv"), text + rig_size, entry.size - rig_size, err)))
        remove_entry(folder, &entry, &(struct mfl_err){0});
    free(text);
    return code;
}

int stretches_list(const char *folder, const char *robot, json_t **out, struct mfl_err *err)
{
    entries all = {0};
    int code = scan(folder, &all, err);
    double now_s = mfl_clock_s(CLOCK_REALTIME);
    *out = json_array();
    for (size_t i = 0; i < all.count && json_array_size(*out) < MOST_LISTED; i++) {
        const struct entry *entry = &all.items[i];
        /* One from the future was kept by a clock that was wrong, and is no fresher for that. */
        if (strcmp(entry->robot, robot) == 0)
            json_array_append_new(*out, json_pack("{so so so sf}", "stretch", value_count(entry->id), "map",
                                                  value_text(entry->map), "size", value_count(entry->size), "age_s",
                                                  fabs(now_s - entry->kept_s)));
    }
    free(all.items);
    return code;
}

static int read_rig(const char *folder, const struct entry *entry, json_t **out, struct mfl_err *err)
{
    char *path = path_of(folder, entry, "conf"), *text = NULL;
    size_t capacity = 0;
    FILE *stream = fopen(path, "re");
    int code = stream && getdelim(&text, &capacity, '\0', stream) > 0 ? 0 : mfl_fail(err, -EIO, "cannot read %s", path);
    if (!code)
        *out = value_text(text);
    if (stream)
        fclose(stream);
    free(text);
    free(path);
    return code;
}

int stretches_find(const char *folder, const char *robot, size_t id, char **log_path, json_t **rig, struct mfl_err *err)
{
    entries all = {0};
    const struct entry *found = NULL;
    int code = scan(folder, &all, err);
    for (size_t i = 0; i < all.count; i++)
        if (all.items[i].id == id && strcmp(all.items[i].robot, robot) == 0)
            found = &all.items[i];
    if (!code && !found)
        code = mfl_fail(err, -ENOENT, "%s has no stretch %zu; a newer one may have taken its place", robot, id);
    if (!code && !(code = read_rig(folder, found, rig, err)))
        *log_path = path_of(folder, found, "csv");
    free(all.items);
    return code;
}
