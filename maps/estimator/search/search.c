#include "maps/estimator/search/search.h"

#include "maps/estimator/estimator.h"
#include "maps/estimator/measure/magnetic.h"

static const double SEED_STEPS = 0.6, SEED_RAD = 0.08; /* How far a seed may be from the place that it stands for. */
static const double STEP_S = 3e-6, NUMBER_S = 2e-9; /* To step one hypothesis, and for each number of its covariance. */
static const double USUAL_BIAS_COST = 1.5, MOST_BIAS_COST = 3; /* For one sensor. */
static const double SETBACK = 3;       /* Evidence lost, after which another start is the better bet. */
static const double LEAST_GAIN = 0.15; /* Of evidence, for each L. */

enum { SPARE = 150 }; /* Hypotheses beyond one for each seed. */

double mfl_search_area_m2(const struct mfl_search *search)
{
    double tile_m2 = square(MFL_TILE_CELLS * mfl_map_traits(search->map)->spacing_m);
    return MFL_MIN((double)mfl_map_tile_count(search->map) * tile_m2, M_PI * square(search->region.radius_m));
}

void mfl_search_extend(struct mfl_search *search, struct mfl_history *history)
{
    for (; search->end < history->end; search->end++)
        search->keyframes[search->keyframe_count++] = *mfl_history_at(history, search->end);
}

/* The seeds meet the first keyframe a share at a time, so that only the likeliest of them take up memory. */
static void sow(struct mfl_search *search, const struct mfl_executor *executor)
{
    struct mfl_posterior *posterior = &search->posterior, share;
    struct mfl_seed *seeds = NULL;
    size_t count = mfl_scan(search, executor, &seeds);
    mfl_posterior_init(
        posterior, &search->model,
        MFL_MIN((size_t)(search->most_bytes / (double)mfl_hypothesis_bytes(&search->model)), count + SPARE));
    struct mfl_batch first = *mfl_keyframe_batch(&search->keyframes[0]);
    struct mfl_prior prior = {.sigma_m = SEED_STEPS * mfl_scan_step_m(search->map),
                              .sigma_rad = SEED_RAD + search->bias_sigma_ut / MFL_LEVEL_FIELD_UT,
                              .sigma_mps = search->parameters.usual_speed,
                              .biases_ut = search->biases_ut,
                              .bias_sigma_ut = search->bias_sigma_ut,
                              .evidence = -search->doubt};
    first.elapsed_s = 0;
    mfl_posterior_init(&share, &search->model, posterior->room - posterior->capacity);
    for (size_t next = 0; next < count;) {
        for (share.count = share.aids = 0; share.count < share.capacity && next < count; next++) {
            prior.body = seeds[next].body;
            mfl_hypothesis_start(&search->model, mfl_posterior_add(&share), &prior);
        }
        mfl_posterior_step(&share, &first, search->set_aside, executor);
        for (size_t i = 0; i < share.count; i++)
            mfl_hypothesis_copy(&search->model, mfl_posterior_add(posterior), share.hypotheses[i]);
        mfl_posterior_prune(posterior);
    }
    posterior->aids = share.aids;
    posterior->steps = count;
    mfl_posterior_release(&share);
    free(seeds);
}

/* A wrong place makes full use of the freedom that biases give, so each pays for how unlikely its own are. */
static void charge_for_biases(struct mfl_search *search)
{
    double variance_ut2 = mfl_bias_variance_ut2(&search->model, search->bias_sigma_ut);
    for (size_t k = 0; k < search->posterior.count; k++) {
        struct mfl_hypothesis *hypothesis = search->posterior.hypotheses[k];
        double cost = 0;
        for (size_t i = 0; i < search->rig.sensor_count; i++) {
            struct vec3 bias_ut =
                vec3_sub(mfl_state_vector(hypothesis, mfl_bias_state(&search->model, i)), search->biases_ut[i]);
            cost += MFL_MIN(vec3_dot(bias_ut, bias_ut) / (2 * variance_ut2), MOST_BIAS_COST);
        }
        hypothesis->evidence.sum -= cost - hypothesis->evidence.charged;
        hypothesis->evidence.charged = cost;
    }
}

/* But for a usual charge, which comes all at once and says nothing of how the place is faring. */
static double uncharged_evidence(const struct mfl_search *search)
{
    return search->posterior.hypotheses[0]->evidence.sum + MFL_MIN(search->posterior.hypotheses[0]->evidence.charged,
                                                                   USUAL_BIAS_COST * (double)search->rig.sensor_count);
}

bool mfl_search_has_promise(const struct mfl_search *search)
{
    if (search->posterior.count == 0)
        return false;
    double evidence = uncharged_evidence(search);
    double expected = MFL_MIN(LEAST_GAIN * search->driven_m / search->model.length_m - search->doubt, 0);
    return search->posterior.hypotheses[0]->evidence.sum >= 0 ||
           evidence > MFL_MAX(search->most_evidence, expected) - SETBACK;
}

void mfl_search_run(struct mfl_search *search, const struct mfl_executor *executor)
{
    struct mfl_posterior *posterior = &search->posterior;
    size_t next = 0;
    if (!search->scanned) {
        mfl_model_init(&search->model, &search->rig, &search->parameters);
        mfl_model_use_map(&search->model, search->map);

        search->scanned = true;
        search->most_evidence = -search->doubt;
        sow(search, executor);
        next++;
    }
    for (; next < search->keyframe_count && mfl_search_has_promise(search); next++) {
        const struct mfl_batch *batch = mfl_keyframe_batch(&search->keyframes[next]);
        const struct mfl_hypothesis *best = posterior->hypotheses[0];
        search->driven_m +=
            batch->still_s > MFL_STILL_S ? 0 : mfl_motion_pace_mps(&search->model, best) * batch->elapsed_s;
        search->most_evidence = MFL_MAX(search->most_evidence, uncharged_evidence(search));
        mfl_posterior_step(posterior, batch, search->set_aside, executor);
        charge_for_biases(search);
    }
    search->keyframe_count = 0;
    mfl_posterior_trim(posterior);
    search->work_s += (double)posterior->steps * (STEP_S + square((double)search->model.width) * NUMBER_S);
    posterior->steps = 0;
}

void mfl_search_destroy(struct mfl_search **search)
{
    if (!*search)
        return;
    if ((*search)->scanned) {
        mfl_posterior_release(&(*search)->posterior);
        mfl_model_release(&(*search)->model);
    }
    mfl_map_release(&(*search)->map);
    free(*search);
    *search = NULL;
}
