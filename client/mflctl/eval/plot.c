#include "client/mflctl/eval/evaluation.h"

#include "maps/draw/picture.h"
#include "proto/base/memory.h"
#include "proto/base/statistics.h"

#define PAGE_WIDTH 1120.0
#define PAGE_WIDTH_PX 1792
#define CAPTION_HEIGHT 24.0
#define CHARTS_HEIGHT 430.0
#define FARTHEST_M 1e9

enum { ESTIMATE = 0xe8431f, CLAIM = 0xb9d7ee };

static const mfl_colour state_colours[MFL_STATE_COUNT] = {
    [MFL_SEARCHING] = 0x9aa5b1, [MFL_TRACKING] = 0x36a37f, [MFL_DEGRADED] = 0xf2b134, [MFL_LOST] = 0x9c1f3d};

/* A number or a position within struct mfl_pose_error. */
#define MEMBER(name) offsetof(struct mfl_pose_error, name)

static const void *member_of(const struct mfl_evaluation *run, size_t index, size_t member)
{
    return (const char *)&run->items[index] + member;
}

static double number_of(const struct mfl_evaluation *run, size_t index, size_t member)
{
    return *(const double *)member_of(run, index, member);
}

/* Returns where the legend starts. */
static double draw_caption(const struct mfl_axes *axes, const char *text)
{
    struct mfl_lettering bold = {12, MFL_INK, .bold = true};
    return axes->area.x + 18 + mfl_draw_text(axes->canvas, axes->area.x, axes->area.y - 13, bold, text);
}

static double draw_key(const struct mfl_axes *axes, double x, struct mfl_pen pen, const char *label)
{
    return mfl_draw_key(axes->canvas, x, axes->area.y - 13, pen, label);
}

static void draw_path(const struct mfl_axes *plan, const struct mfl_storey *storey, const struct mfl_evaluation *run,
                      size_t member, struct mfl_pen pen)
{
    struct mfl_track track = {0};
    for (size_t i = 0; i < run->count; i++)
        mfl_track_extend(&track, run->items[i].t_s, *(const struct vec3 *)member_of(run, i, member));
    mfl_track_draw(&track, plan, storey, pen);
    free(track.items);
}

/* What the plan shows: the storey on which most of the run lies, and how much of that. */
struct view {
    struct mfl_layer layer;
    size_t storey_number, storey_count; /* 0 without a map. */
    bool leaves_storey;
    struct mfl_range x_m, y_m;
};

static void choose_storey(struct view *view, const struct mfl_evaluation *run, const struct mfl_map *map)
{
    struct mfl_storey storeys[MFL_MOST_STOREYS];
    size_t most = 0;
    view->storey_count = mfl_storeys_of(map, storeys);
    for (size_t s = 0; s < view->storey_count; s++) {
        size_t held = 0;
        for (size_t i = 0; i < run->count; i++)
            held += mfl_storey_holds(&storeys[s], run->items[i].true_position_m.z);
        if (s == 0 || held > most) {
            most = held;
            view->storey_number = s + 1;
            view->layer = (struct mfl_layer){MFL_LAYER_STRENGTH, storeys[s]};
        }
    }
    for (size_t i = 0; i < run->count; i++) {
        double z_m = run->items[i].true_position_m.z;
        view->leaves_storey = view->leaves_storey || (isfinite(z_m) && !mfl_storey_holds(&view->layer.storey, z_m));
    }
}

static struct view view_of(const struct mfl_evaluation *run, const struct mfl_map *map)
{
    struct view view = {.x_m = MFL_EMPTY_RANGE, .y_m = MFL_EMPTY_RANGE};
    for (size_t i = 0; i < run->count; i++) {
        mfl_range_include(&view.x_m, run->items[i].true_position_m.x);
        mfl_range_include(&view.y_m, run->items[i].true_position_m.y);
    }
    if (map) {
        choose_storey(&view, run, map);
        struct mfl_range x_m = view.x_m, y_m = view.y_m;
        mfl_storey_extent(&view.layer.storey, &x_m, &y_m);
        /* All of the storey, unless the run would be lost in it. */
        if (hypot(mfl_range_span(x_m), mfl_range_span(y_m)) <
            10 + 3 * hypot(mfl_range_span(view.x_m), mfl_range_span(view.y_m))) {
            view.x_m = x_m;
            view.y_m = y_m;
        }
    }
    mfl_plan_pad(&view.x_m, &view.y_m);
    return view;
}

static void draw_plan(cairo_t *canvas, struct mfl_rect area, const struct view *view, const struct mfl_evaluation *run)
{
    struct mfl_axes plan = mfl_plan_axes(canvas, area, view->x_m, view->y_m);
    struct mfl_raster raster = view->storey_count ? mfl_plan_sample(&plan, &view->layer) : (struct mfl_raster){0};
    mfl_plan_draw(&plan, &raster, view->layer.kind);
    free(raster.spots);

    const struct mfl_storey *storey = view->leaves_storey ? &view->layer.storey : NULL;
    struct mfl_pen truth = {MFL_PAPER, 3.6, true}, estimate = {ESTIMATE, 1.4}, elsewhere = {MFL_FAINT_INK, 0.9, true};
    if (storey)
        draw_path(&plan, NULL, run, MEMBER(true_position_m), elsewhere);
    draw_path(&plan, storey, run, MEMBER(true_position_m), truth);
    draw_path(&plan, storey, run, MEMBER(position_m), estimate);
    size_t first = 0;
    while (first + 1 < run->count && !vec3_is_finite(run->items[first].true_position_m))
        first++;
    struct vec3 start_m = run->items[first].true_position_m;
    mfl_axes_draw_dot(&plan, (struct mfl_xy){start_m.x, start_m.y}, MFL_INK);

    char caption[64] = "Path";
    if (view->storey_count > 1)
        snprintf(caption, sizeof caption, "Storey %zu of %zu", view->storey_number, view->storey_count);
    double x = draw_key(&plan, draw_caption(&plan, caption), truth, "truth");
    x = draw_key(&plan, draw_key(&plan, x, estimate, "estimate"), (struct mfl_pen){MFL_INK, 9}, "start");
    if (storey)
        draw_key(&plan, x, elsewhere, "other storeys");
}

static double elapsed_s(const struct mfl_evaluation *run, size_t index)
{
    return run->items[index].t_s - run->items[0].t_s;
}

/* What this share of a number's values stays under; NaN if it has none. */
static double level_of(const struct mfl_evaluation *run, size_t member, double share)
{
    double *values = mfl_alloc(run->count, sizeof *values);
    size_t count = 0;
    for (size_t i = 0; i < run->count; i++)
        if (isfinite(number_of(run, i, member)))
            values[count++] = number_of(run, i, member);
    qsort(values, count, sizeof *values, mfl_compare_doubles);
    double level = mfl_quantile(values, count, share);
    free(values);
    return level;
}

static void draw_series(const struct mfl_axes *chart, const struct mfl_evaluation *run, size_t member,
                        struct mfl_pen pen)
{
    struct mfl_xy *points = mfl_alloc(run->count, sizeof *points);
    for (size_t i = 0; i < run->count; i++)
        points[i] = (struct mfl_xy){elapsed_s(run, i), number_of(run, i, member)};
    mfl_axes_draw_line(chart, points, run->count, pen);
    free(points);
}

/* Fills the area under each unbroken stretch. */
static void draw_band(const struct mfl_axes *chart, const struct mfl_evaluation *run, size_t member, mfl_colour colour)
{
    cairo_t *canvas = chart->canvas;
    double floor_y = mfl_axes_y(chart, 0), last_x = NAN;
    mfl_axes_clip(chart);
    mfl_set_colour(canvas, colour, 1);
    for (size_t i = 0; i <= run->count; i++) {
        if (i == run->count || isnan(number_of(run, i, member))) {
            if (!isnan(last_x))
                cairo_line_to(canvas, last_x, floor_y);
            cairo_fill(canvas);
            last_x = NAN;
            continue;
        }
        double x = mfl_axes_x(chart, elapsed_s(run, i));
        if (isnan(last_x))
            cairo_move_to(canvas, x, floor_y);
        if (isnan(last_x) || fabs(x - last_x) > 0.2)
            cairo_line_to(canvas, last_x = x, mfl_axes_y(chart, number_of(run, i, member)));
    }
    cairo_restore(canvas);
}

static void draw_errors(struct mfl_axes chart, const struct mfl_evaluation *run)
{
    /* An excursion while lost may leave the top, or it would flatten all the rest. */
    double worst_m =
        fmin(level_of(run, MEMBER(horizontal_error_m), 1), 5 * level_of(run, MEMBER(horizontal_error_m), 0.9));
    double claim_m = fmin(level_of(run, MEMBER(ellipse_m), 1), 2.5 * level_of(run, MEMBER(ellipse_m), 0.9));
    chart.y = (struct mfl_range){0, 1.08 * fmax(fmax(worst_m, claim_m), 0.01)};
    struct mfl_pen error = {ESTIMATE, 0.9};
    mfl_axes_draw_panel(&chart);
    draw_band(&chart, run, MEMBER(ellipse_m), CLAIM);
    draw_series(&chart, run, MEMBER(horizontal_error_m), error);
    mfl_axes_draw_scale(&chart, MFL_LEFT, NULL);
    double x = draw_key(&chart, draw_caption(&chart, "Horizontal error (m)"), error, "actual");
    if (!isnan(claim_m))
        draw_key(&chart, x, (struct mfl_pen){CLAIM, 10}, "claimed, 95 %");
}

/* Worse states are drawn later and never too thin to see. */
static void draw_states(const struct mfl_axes *chart, const struct mfl_evaluation *run)
{
    static const enum mfl_state order[] = {MFL_TRACKING, MFL_SEARCHING, MFL_DEGRADED, MFL_LOST};
    double key_x = draw_caption(chart, "State");
    for (size_t k = 0; k < COUNT(order); k++) {
        mfl_colour colour = state_colours[order[k]];
        for (size_t first = 0, end = 0; first < run->count; first = end) {
            while (end < run->count && run->items[end].state == run->items[first].state)
                end++;
            double from = mfl_axes_x(chart, elapsed_s(run, first));
            double to = mfl_axes_x(chart, elapsed_s(run, MFL_MIN(end, run->count - 1)));
            if (run->items[first].state == order[k])
                mfl_fill_rect(chart->canvas,
                              (struct mfl_rect){from, chart->area.y, fmax(to - from, 0.7), chart->area.height}, colour);
        }
        key_x = draw_key(chart, key_x, (struct mfl_pen){colour, 9}, mfl_state_name(order[k])) - 3;
    }
}

static void draw_speeds(struct mfl_axes chart, const struct mfl_evaluation *run)
{
    double estimated_mps = level_of(run, MEMBER(speed_mps), 0.98);
    chart.y =
        (struct mfl_range){0, 1.15 * fmax(fmax(level_of(run, MEMBER(true_speed_mps), 0.995), estimated_mps), 0.1)};
    struct mfl_pen truth = {0xaab4bf, 3.2}, estimate = {ESTIMATE, 0.9};
    mfl_axes_draw_panel(&chart);
    draw_series(&chart, run, MEMBER(true_speed_mps), truth);
    draw_series(&chart, run, MEMBER(speed_mps), estimate);
    mfl_axes_draw_scale(&chart, MFL_LEFT, NULL);
    mfl_axes_draw_scale(&chart, MFL_BOTTOM, "time (s)");
    double x = draw_key(&chart, draw_caption(&chart, "Speed (m/s)"), truth, "truth");
    if (!isnan(estimated_mps))
        draw_key(&chart, x, estimate, "estimate");
}

/* Three charts on one time axis. */
static void draw_charts(cairo_t *canvas, struct mfl_rect area, const struct mfl_evaluation *run)
{
    const double gap = CAPTION_HEIGHT + 14, strip = 16, rest = area.height - 2 * gap - strip;
    struct mfl_axes chart = {canvas, area, {0, 1e-3}};
    for (size_t i = 0; i < run->count; i++)
        mfl_range_include(&chart.x, elapsed_s(run, i));
    chart.area.height = 0.6 * rest;
    draw_errors(chart, run);
    chart.area = (struct mfl_rect){area.x, chart.area.y + chart.area.height + gap, area.width, strip};
    draw_states(&chart, run);
    chart.area = (struct mfl_rect){area.x, chart.area.y + strip + gap, area.width, 0.4 * rest};
    draw_speeds(chart, run);
}

static void draw_heading(cairo_t *canvas, const char *title, const struct mfl_metrics *metrics)
{
    char errors[128] = "no estimate", subtitle[256];
    const struct mfl_spread *error_m = &metrics->position_m;
    if (error_m->count > 0)
        snprintf(errors, sizeof errors, "position error %.3f m RMS, %.3f m at worst  ·  heading %.2f° RMS",
                 error_m->rms, error_m->worst, metrics->heading_deg.rms);
    snprintf(subtitle, sizeof subtitle, "%.0f m in %.0f s  ·  %s  ·  tracking %.1f %% of the time", metrics->distance_m,
             metrics->duration_s, errors, 100 * metrics->state_share[MFL_TRACKING]);
    mfl_draw_heading(canvas, PAGE_WIDTH, title, subtitle);
}

int mfl_evaluation_plot(const struct mfl_evaluation *evaluation, const struct mfl_map *map, const char *title,
                        const char *png_path, struct mfl_err *err)
{
    struct mfl_metrics metrics = mfl_metrics_of(evaluation);
    if (metrics.without_truth == metrics.poses)
        return mfl_fail(err, -ENODATA, "cannot draw %s: the truth covers no pose", png_path);

    struct view view = view_of(evaluation, map);
    if (!(fmax(fabs(view.x_m.low), fabs(view.y_m.low)) + mfl_range_span(view.x_m) + mfl_range_span(view.y_m) <
          FARTHEST_M))
        return mfl_fail(err, -ERANGE, "cannot draw %s: the truth strays absurdly far from the origin", png_path);

    /* The charts stand beside the plan, or under that of a long site. */
    double shape = mfl_range_span(view.y_m) / mfl_range_span(view.x_m);
    struct mfl_rect plan = {mfl_plan_room_left(view.y_m), MFL_HEADING_HEIGHT + CAPTION_HEIGHT}, charts = plan;
    if (shape < 0.45) {
        plan.width = charts.width = PAGE_WIDTH - plan.x - MFL_PLAN_RIGHT;
        plan.height = fmax(shape * plan.width, 160);
        charts.y += plan.height + MFL_PLAN_BELOW + CAPTION_HEIGHT;
        charts.height = 0.7 * CHARTS_HEIGHT;
    } else {
        plan.width = clamp(CHARTS_HEIGHT / shape, 400, 540);
        plan.height = charts.height = clamp(shape * plan.width, 0.8 * CHARTS_HEIGHT, CHARTS_HEIGHT);
        charts.x += plan.width + (map ? MFL_PLAN_RIGHT + 24 : 64);
        charts.width = PAGE_WIDTH - MFL_PAGE_MARGIN - charts.x;
    }
    cairo_t *canvas = mfl_canvas_create(PAGE_WIDTH, charts.y + charts.height + MFL_PLAN_BELOW, PAGE_WIDTH_PX);
    draw_heading(canvas, title, &metrics);
    draw_plan(canvas, plan, &view, evaluation);
    draw_charts(canvas, charts, evaluation);
    return mfl_canvas_finish(canvas, png_path, err);
}
