/* Metrics for people and for programs. */
#include "client/mflctl/eval/evaluation.h"
#include "client/mflctl/show.h"

static void print_spread(FILE *out, const char *label, const struct mfl_spread *spread)
{
    if (spread->count > 0)
        fprintf(out, "%-22s %8.3f %8.3f %8.3f %8.3f\n", label, spread->rms, spread->median, spread->p95, spread->worst);
}

static void print_errors(FILE *out, const struct mfl_metrics *metrics)
{
    if (metrics->position_m.count == 0) {
        fputs("No pose has both an estimate and a truth, so there is no error to measure.\n", out);
        return;
    }
    fprintf(out, "%-22s %8s %8s %8s %8s\n", "Error", "RMS", "median", "95 %", "worst");
    print_spread(out, "position (m)", &metrics->position_m);
    if (metrics->tracking_position_m.count < metrics->position_m.count)
        print_spread(out, "  while tracking", &metrics->tracking_position_m);
    print_spread(out, "  horizontal", &metrics->horizontal_m);
    print_spread(out, "heading (deg)", &metrics->heading_deg);
    print_spread(out, "velocity (m/s)", &metrics->velocity_mps);
    print_spread(out, "speed (m/s)", &metrics->speed_mps);
}

static void print_honesty(FILE *out, const struct mfl_metrics *metrics)
{
    const char *separator = "States:      ";
    for (int state = 0; state < MFL_STATE_COUNT; state++)
        if (metrics->state_share[state] > 0) {
            fprintf(out, "%s%s %.1f %%", separator, mfl_state_name(state), 100 * metrics->state_share[state]);
            separator = ", ";
        }
    fputc('\n', out);
    if (isnan(metrics->first_tracking_s))
        return;
    if (metrics->first_tracking_s > 0)
        fprintf(out, "First fix:   after %.2f s and %.2f m\n", metrics->first_tracking_s, metrics->first_tracking_m);
    fprintf(out, "Misleading:  %.2f %% of poses are tracking while over %g m off\n", 100 * metrics->misled_share,
            MFL_MISLED_M);
    if (!isnan(metrics->in_ellipse_share))
        fprintf(out, "Covariance:  its 95 %% ellipse holds the truth for %.1f %% of tracking poses\n",
                100 * metrics->in_ellipse_share);
}

void mfl_metrics_print(FILE *out, const struct mfl_metrics *metrics)
{
    fprintf(out, "%zu poses over %.1f s and %.1f m", metrics->poses, metrics->duration_s, metrics->distance_m);
    if (metrics->without_estimate > 0)
        fprintf(out, "; %zu have no estimate", metrics->without_estimate);
    if (metrics->without_truth > 0)
        fprintf(out, "; %zu have no truth", metrics->without_truth);
    fputs("\n\n", out);
    print_errors(out, metrics);
    fputc('\n', out);
    print_honesty(out, metrics);
}

static json_t *spread_json(const struct mfl_spread *spread)
{
    return json_pack("{sI so so so so}", "count", (json_int_t)spread->count, "rms", json_known(spread->rms), "median",
                     json_known(spread->median), "p95", json_known(spread->p95), "worst", json_known(spread->worst));
}

json_t *mfl_metrics_json(const struct mfl_metrics *metrics)
{
    json_t *out = json_object(), *states = json_object();
    for (int state = 0; state < MFL_STATE_COUNT; state++)
        json_object_set_new(states, mfl_state_name(state), json_known(metrics->state_share[state]));
#define PUT(member, convert) json_object_set_new(out, #member, convert(metrics->member))
#define PUT_SPREAD(member) json_object_set_new(out, #member, spread_json(&metrics->member))
    PUT(poses, json_integer);
    PUT(without_estimate, json_integer);
    PUT(without_truth, json_integer);
    PUT(duration_s, json_known);
    PUT(distance_m, json_known);
    PUT_SPREAD(position_m);
    PUT_SPREAD(horizontal_m);
    PUT_SPREAD(tracking_position_m);
    PUT_SPREAD(heading_deg);
    PUT_SPREAD(velocity_mps);
    PUT_SPREAD(speed_mps);
    json_object_set_new(out, "state_share", states);
    PUT(misled_share, json_known);
    PUT(in_ellipse_share, json_known);
    PUT(claimed_over_actual, json_known);
    PUT(first_tracking_s, json_known);
    PUT(first_tracking_m, json_known);
    return out;
}
