#include "daemon/base/values.h"

#include <string.h>

#include "proto/base/text.h"

json_t *value_text(const char *text)
{
    if (!text || !*text)
        return json_null();
    char escaped[2 * sizeof(struct mfl_err)];
    json_t *value = json_string(text);
    return value ? value : json_string(mfl_escape(escaped, sizeof escaped, text));
}

json_t *value_number(double number)
{
    return isfinite(number) ? json_real(number) : json_null();
}

json_t *value_count(unsigned long long count)
{
    return json_integer((json_int_t)count);
}

json_t *value_vec3(struct vec3 v)
{
    return vec3_is_finite(v) ? json_pack("[fff]", v.x, v.y, v.z) : json_null();
}

json_t *value_quat(struct quat q)
{
    json_t *value = json_pack("[ffff]", q.x, q.y, q.z, q.w);
    return value ? value : json_null();
}

void value_put(json_t *object, const char *key, json_t *value)
{
    json_object_set_new_nocheck(object, key, value);
}

const json_t *value_at(const json_t *object, const char *key)
{
    const json_t *value = json_object_get(object, key);
    return json_is_null(value) ? NULL : value;
}

/* Reads an array of up to `most` numbers. Returns how many, or 0 for anything else. */
static size_t read_numbers(const json_t *array, double *out, size_t most)
{
    size_t count = json_array_size(array);
    if (count > most)
        return 0;
    for (size_t i = 0; i < count; i++) {
        if (!json_is_number(json_array_get(array, i)))
            return 0;
        out[i] = json_number_value(json_array_get(array, i));
    }
    return count;
}

json_t *value_place(struct vec3 place_m)
{
    return isnan(place_m.z) ? json_pack("[oo]", value_number(place_m.x), value_number(place_m.y)) : value_vec3(place_m);
}

bool value_read_place(const json_t *array, struct vec3 *out_m)
{
    double numbers[3] = {NAN, NAN, NAN};
    size_t count = read_numbers(array, numbers, 3);
    *out_m = vec3_from(numbers);
    return count >= 2;
}

bool value_read_quat(const json_t *array, struct quat *out)
{
    double numbers[4] = {0};
    size_t count = read_numbers(array, numbers, 4);
    *out = (struct quat){numbers[0], numbers[1], numbers[2], numbers[3]};
    return count == 4;
}

bool same_text(const char *a, const char *b)
{
    return a && b ? strcmp(a, b) == 0 : a == b;
}
