#include "client/mflctl/bag/import/selection.h"

#include <inttypes.h>

#include "proto/file/units.h"

static void print_padded(FILE *out, const char *text, size_t width)
{
    mfl_print_escaped(out, text);
    fprintf(out, "%*s", (int)(width - strlen(text)) + 2, "");
}

static void print_notes(FILE *out, const struct request *request, const struct topic *topic)
{
    if (topic->frame[0] && !topic->tree_owner) {
        fputs("  ", out);
        mfl_print_escaped(out, topic->child);
        fputs(topic->child[0] ? " in " : "in ", out);
        mfl_print_escaped(out, topic->frame);
    }
    if (topic->type == &ros_magnetic_field && topic->fields.count) {
        double size = topic_field_size(topic);
        const char *unit = mfl_likely_unit(size);
        double ut_per_unit = topic_ut_per_unit(request, topic);
        if (unit && strcmp(unit, mfl_unit_name(ut_per_unit)) == 0)
            fprintf(out, "  %.0f uT", size * ut_per_unit);
        else
            fprintf(out, "  %.3g, not %s", size, mfl_unit_find(mfl_unit_name(ut_per_unit))->full_name);
    }
    if (topic->type == &ros_magnetic_field && topic->empty)
        fprintf(out, "  %" PRIu64 " missing", topic->empty);
    if (topic->malformed)
        fprintf(out, "  %" PRIu64 " unreadable", topic->malformed);
}

static void print_topics(FILE *out, const struct contents *contents)
{
    size_t name_width = strlen("TOPIC"), type_width = strlen("TYPE");
    for (size_t i = 0; i < contents->topics.count; i++) {
        name_width = MFL_MAX(name_width, strlen(contents->topics.items[i]->name));
        type_width = MFL_MAX(type_width, strlen(contents->topics.items[i]->type_name));
    }
    print_padded(out, "TOPIC", name_width);
    print_padded(out, "TYPE", type_width);
    fputs("MESSAGES  SECONDS      HZ\n", out);
    for (size_t i = 0; i < contents->topics.count; i++) {
        const struct topic *topic = contents->topics.items[i];
        double span_s = topic->messages ? (double)(topic->last_ns - topic->first_ns) * 1e-9 : 0;
        print_padded(out, topic->name, name_width);
        print_padded(out, topic->type_name, type_width);
        fprintf(out, "%8" PRIu64, topic->messages);
        if (span_s > 0)
            fprintf(out, " %8.1f %7.1f", span_s, (double)(topic->messages - 1) / span_s);
        else
            fprintf(out, " %8s %7s", "-", "-");
        print_notes(out, contents->request, topic);
        fputc('\n', out);
    }
}

/* Each edge is shown once, so frames that form a loop end too. */
static void print_frames_below(FILE *out, const struct tf_tree *tree, const char *frame, int depth, bool *shown)
{
    for (size_t i = 0; i < tree->edges.count; i++) {
        const struct tf_edge *edge = &tree->edges.items[i];
        if (shown[i] || strcmp(edge->parent, frame) != 0)
            continue;
        shown[i] = true;
        fprintf(out, "%*s", 2 * depth, "");
        mfl_print_escaped(out, edge->child);
        fputs(edge->changes ? " (moves)\n" : "\n", out);
        print_frames_below(out, tree, edge->child, depth + 1, shown);
    }
}

static void print_frames(FILE *out, const struct tf_tree *tree)
{
    bool *shown = mfl_alloc(tree->edges.count, sizeof *shown);
    fputs("\nFRAMES\n", out);
    for (size_t i = 0; i < tree->edges.count; i++) {
        if (shown[i])
            continue;
        const char *root = tf_root(tree, tree->edges.items[i].parent, false);
        mfl_print_escaped(out, root);
        fputc('\n', out);
        print_frames_below(out, tree, root, 1, shown);
    }
    free(shown);
}

void listing_print(FILE *out, const struct contents *contents)
{
    print_topics(out, contents);
    for (size_t i = 0; i < contents->topics.count; i++) {
        if (contents->topics.items[i]->tree.edges.count)
            print_frames(out, &contents->topics.items[i]->tree);
    }
}
