#include "client/mflctl/web/floor_plan.h"

#include <ctype.h>
#include <math.h>
#include <png.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>
#include <yaml.h>

#define MOST_YAML_BYTES 16384
#define MOST_PIXELS (1 << 27)
#define MOST_STOREYS 64
#define MOST_PROBES 8 /* Along each side of a square. */

struct legend {
    char *image;
    bool negate, raw;
    double free_below, occupied_above;
};

static FILE *open_regular(const char *path, off_t *size, struct mfl_err *err)
{
    struct stat info;
    bool found = stat(path, &info) == 0;
    FILE *file = found && S_ISREG(info.st_mode) ? fopen(path, "rbe") : NULL;
    if (file)
        *size = info.st_size;
    else
        mfl_err_set(err, "cannot read %s: %s", path,
                    found && !S_ISREG(info.st_mode) ? "it is not a file" : strerror(errno));
    return file;
}

static const char *text_of(const yaml_node_t *node)
{
    return node && node->type == YAML_SCALAR_NODE ? (const char *)node->data.scalar.value : "";
}

static yaml_node_t *member(yaml_document_t *document, const char *key)
{
    const yaml_node_t *root = yaml_document_get_root_node(document);
    if (root && root->type == YAML_MAPPING_NODE)
        for (yaml_node_pair_t *pair = root->data.mapping.pairs.start; pair < root->data.mapping.pairs.top; pair++)
            if (strcmp(text_of(yaml_document_get_node(document, pair->key)), key) == 0)
                return yaml_document_get_node(document, pair->value);
    return NULL;
}

static int read_number(yaml_document_t *document, const char *key, double low, double high, double *out,
                       struct mfl_err *err)
{
    if (mfl_parse_number(text_of(member(document, key)), out) && *out >= low && *out <= high)
        return 0;
    return mfl_fail(err, -EINVAL, "'%s' must be a number from %g to %g", key, low, high);
}

static int read_origin(yaml_document_t *document, struct floor_plan *plan, struct mfl_err *err)
{
    const yaml_node_t *list = member(document, "origin");
    double origin[3];
    bool good = list && list->type == YAML_SEQUENCE_NODE &&
                list->data.sequence.items.top - list->data.sequence.items.start == COUNT(origin);
    for (size_t i = 0; good && i < COUNT(origin); i++)
        good =
            mfl_parse_number(text_of(yaml_document_get_node(document, list->data.sequence.items.start[i])), &origin[i]);
    if (!good)
        return mfl_fail(err, -EINVAL, "'origin' must be [x, y, yaw]");
    plan->x_m = origin[0];
    plan->y_m = origin[1];
    plan->cos_yaw = cos(origin[2]);
    plan->sin_yaw = sin(origin[2]);
    return 0;
}

static int read_keys(yaml_document_t *document, const char *path, struct floor_plan *plan, struct legend *legend,
                     struct mfl_err *err)
{
    const char *image = text_of(member(document, "image")), *negate = text_of(member(document, "negate"));
    const char *slash = *image == '/' ? NULL : strrchr(path, '/');
    if (!*image)
        return mfl_fail(err, -EINVAL, "it names no 'image', as the YAML file of a nav2 map does");
    legend->image = mfl_format("%.*s%s", slash ? (int)(slash + 1 - path) : 0, path, image);
    legend->raw = strcasecmp(text_of(member(document, "mode")), "raw") == 0;
    legend->negate = strcmp(negate, "1") == 0 || strcasecmp(negate, "true") == 0;
    if (!legend->negate && *negate && strcmp(negate, "0") != 0 && strcasecmp(negate, "false") != 0)
        return mfl_fail(err, -EINVAL, "'negate' must be 0 or 1");
    if (read_number(document, "resolution", 0.001, 100, &plan->resolution_m, err) < 0 ||
        read_number(document, "free_thresh", 0, 1, &legend->free_below, err) < 0 ||
        read_number(document, "occupied_thresh", 0, 1, &legend->occupied_above, err) < 0)
        return -EINVAL;
    return read_origin(document, plan, err);
}

static int read_yaml(const char *path, struct floor_plan *plan, struct legend *legend, struct mfl_err *err)
{
    off_t size;
    FILE *file = open_regular(path, &size, err);
    if (!file)
        return -ENOENT;
    yaml_parser_t parser;
    yaml_document_t document;
    yaml_parser_initialize(&parser);
    yaml_parser_set_input_file(&parser, file);
    int status;
    if (size > MOST_YAML_BYTES) {
        status = mfl_fail(err, -EFBIG, "it has over %d bytes; name the YAML file, not the image", MOST_YAML_BYTES);
    } else if (!yaml_parser_load(&parser, &document)) {
        status = mfl_fail(err, -EINVAL, "line %zu is not YAML: %s", parser.problem_mark.line + 1,
                          parser.problem ? parser.problem : "out of memory");
    } else {
        status = read_keys(&document, path, plan, legend, err);
        yaml_document_delete(&document);
    }
    yaml_parser_delete(&parser);
    fclose(file);
    return status < 0 ? mfl_fail_within(err, status, "%s", path) : 0;
}

static int make_room(struct floor_plan *plan, double columns, double rows, struct mfl_err *err)
{
    if (columns < 1 || rows < 1 || columns * rows > MOST_PIXELS)
        return mfl_fail(err, -EFBIG, "an image must have 1 to %d pixels", MOST_PIXELS);
    plan->columns = (int)columns;
    plan->rows = (int)rows;
    plan->cells = mfl_alloc((size_t)plan->rows, (size_t)plan->columns);
    return 0;
}

/* Takes the character behind it too. -1 if there is none. */
static long next_pgm_number(FILE *file)
{
    int c = getc(file);
    for (bool comment = false; c != EOF && (comment || isspace(c) || c == '#'); c = getc(file))
        comment = c == '#' || (comment && c != '\n' && c != '\r');
    long number = isdigit(c) ? 0 : -1;
    for (; isdigit(c); c = getc(file))
        number = MFL_MIN(number, MOST_PIXELS) * 10 + c - '0';
    return number;
}

static int read_pgm(FILE *file, bool plain, struct floor_plan *plan, struct mfl_err *err)
{
    long columns = next_pgm_number(file), rows = next_pgm_number(file), white = next_pgm_number(file);
    if (white < 1 || white > UINT16_MAX)
        return mfl_fail(err, -EBADMSG, "its PGM header is damaged");
    int status = make_room(plan, (double)columns, (double)rows, err);
    for (long i = 0; status == 0 && i < columns * rows; i++) {
        long grey = plain ? next_pgm_number(file) : getc_unlocked(file);
        if (!plain && white > UINT8_MAX)
            grey = grey * 256 + getc_unlocked(file);
        if (grey < 0 || (!plain && feof_unlocked(file)))
            return mfl_fail(err, -EBADMSG, "it ends after %ld of %ld pixels", i, columns * rows);
        plan->cells[i] = (uint8_t)(MFL_MIN(grey, white) * UINT8_MAX / white);
    }
    return status;
}

static int read_png(FILE *file, struct floor_plan *plan, struct mfl_err *err)
{
    static const png_color unknown = {205, 205, 205}; /* Shows through where the image is transparent. */
    png_image image = {.version = PNG_IMAGE_VERSION};
    if (!png_image_begin_read_from_stdio(&image, file))
        return mfl_fail(err, -EBADMSG, "it is neither PGM nor a sound PNG: %s", image.message);
    image.format = PNG_FORMAT_GRAY;
    image.flags |= PNG_IMAGE_FLAG_16BIT_sRGB;
    int status = make_room(plan, image.width, image.height, err);
    if (status == 0 && !png_image_finish_read(&image, &unknown, plan->cells, 0, NULL))
        status = mfl_fail(err, -EBADMSG, "it is damaged: %s", image.message);
    png_image_free(&image);
    return status;
}

/* Leaves shades of grey in the cells. */
static int read_image(const char *path, struct floor_plan *plan, struct mfl_err *err)
{
    off_t size;
    FILE *file = open_regular(path, &size, err);
    if (!file)
        return -ENOENT;
    int kind = getc(file) == 'P' ? getc(file) : 0;
    bool pgm = kind == '2' || kind == '5';
    if (!pgm)
        rewind(file);
    int status = pgm ? read_pgm(file, kind == '2', plan, err) : read_png(file, plan, err);
    fclose(file);
    return status < 0 ? mfl_fail_within(err, status, "%s", path) : 0;
}

static enum floor_cell cell_for(const struct legend *legend, int grey)
{
    double occupancy = legend->raw ? grey / 100.0 : legend->negate ? grey / 255.0 : 1 - grey / 255.0;
    if (occupancy > 1)
        return FLOOR_UNKNOWN;
    return occupancy > legend->occupied_above ? FLOOR_OCCUPIED
           : occupancy < legend->free_below   ? FLOOR_FREE
                                              : FLOOR_UNKNOWN;
}

static int read_plan(const char *path, struct floor_plan *out, struct mfl_err *err)
{
    struct legend legend = {0};
    int status = read_yaml(path, out, &legend, err);
    if (status == 0)
        status = read_image(legend.image, out, err);
    free(legend.image);
    if (status < 0)
        return status;
    uint8_t by_grey[UINT8_MAX + 1];
    for (int grey = 0; grey <= UINT8_MAX; grey++)
        by_grey[grey] = cell_for(&legend, grey);
    for (size_t i = 0; i < (size_t)out->columns * out->rows; i++)
        out->cells[i] = by_grey[out->cells[i]];
    return 0;
}

static bool parse_storey(const char *text, int *out)
{
    double number;
    if (!mfl_parse_number(text, &number) || number < 1 || number > MOST_STOREYS || number != floor(number))
        return false;
    *out = (int)number;
    return true;
}

/* A file that exists is taken as one, whatever its name holds. */
int floor_plans_add(floor_plan_list *plans, const char *option, struct mfl_err *err)
{
    struct floor_plan *out = MFL_PUSH(plans);
    *out = (struct floor_plan){""};
    const char *equals = access(option, F_OK) == 0 ? NULL : strchr(option, '=');
    if (!equals)
        return read_plan(option, out, err);
    char *name = mfl_format("%.*s", (int)(equals - option), option), *colon = strchr(name, ':');
    if (colon)
        *colon = '\0';
    bool good = mfl_name_check("map", name, err) == 0 && (!colon || parse_storey(colon + 1, &out->storey));
    snprintf(out->map, sizeof out->map, "%s", name);
    free(name);
    if (!good)
        return mfl_fail(err, -MFL_EUSAGE, "--plan is a file, MAP=FILE or MAP:STOREY=FILE, not '%s'", option);
    return read_plan(equals + 1, out, err);
}

void floor_plans_free(floor_plan_list *plans)
{
    for (size_t i = 0; i < plans->count; i++)
        free(plans->items[i].cells);
    free(plans->items);
}

const struct floor_plan *floor_plans_find(const floor_plan_list *plans, const char *map, int storey)
{
    const struct floor_plan *best = NULL;
    int best_rank = 0;
    for (size_t i = 0; i < plans->count; i++) {
        const struct floor_plan *plan = &plans->items[i];
        int rank = 1 + (*plan->map != 0) + (plan->storey != 0);
        if ((!*plan->map || strcmp(plan->map, map) == 0) && (!plan->storey || plan->storey == storey) &&
            rank > best_rank) {
            best = plan;
            best_rank = rank;
        }
    }
    return best;
}

enum floor_cell floor_plan_at(const struct floor_plan *plan, double x_m, double y_m, double side_m)
{
    double dx = (x_m - plan->x_m) / plan->resolution_m, dy = (y_m - plan->y_m) / plan->resolution_m;
    double right = plan->cos_yaw * dx + plan->sin_yaw * dy, up = plan->cos_yaw * dy - plan->sin_yaw * dx;
    double side = side_m / plan->resolution_m;
    int probes = (int)fmin(ceil(side), MOST_PROBES), highest = FLOOR_UNKNOWN;
    for (int j = 0; j < probes; j++)
        for (int i = 0; i < probes; i++) {
            double column = right + side * ((i + 0.5) / probes - 0.5);
            double row = plan->rows - up + side * ((j + 0.5) / probes - 0.5);
            if (column >= 0 && column < plan->columns && row >= 0 && row < plan->rows)
                highest = MFL_MAX(highest, plan->cells[(size_t)row * plan->columns + (size_t)column]);
        }
    return highest;
}
