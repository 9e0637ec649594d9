#include "maps/fit/fit.h"

#include <cblas.h>

#include "maps/fit/grid/grid.h"
#include "proto/base/median.h"

int mfl_fit(struct mfl_survey *survey, struct mfl_map **out, struct mfl_err *err)
{
    openblas_set_num_threads(1);
    struct mfl_job job = {survey, mfl_strokes_cut(survey), {{{3, 0.5}, {5, 1.5}}, 0.2, 0.2}, .threads = 2};
    if (!job.strokes.count)
        return mfl_fail(err, -ENODATA, "the survey holds no usable reading");
    double *heights_m = mfl_alloc(job.strokes.count, sizeof *heights_m);
    for (size_t i = 0; i < job.strokes.count; i++)
        heights_m[i] = job.strokes.items[i].position_m.z;
    enum mfl_surface surface = survey->rig.motion == MFL_MOTION_FREE ? MFL_SURFACE_NONE : MFL_SURFACE_BODY;
    job.traits =
        (struct mfl_map_traits){0.125, mfl_median(heights_m, job.strokes.count), mfl_prior_length_m(&job.prior), 0.5,
                                survey->logs.count ? surface : MFL_SURFACE_SENSORS};
    free(heights_m);
    int status = mfl_grid_build(&job, out, err);
    free(job.strokes.items);
    return status;
}
