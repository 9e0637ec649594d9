// The yardstick: one robust least-squares solve of each frame for x, y and heading. The problem is built once and
// starts from the last answer, which is the cheapest way to use Ceres.
#include <ceres/ceres.h>
#include <ceres/cubic_interpolation.h>

#include <vector>

extern "C" {
#include "tests/bench/speed/drive.h"
}

namespace
{

using Grid = ceres::Grid2D<double, 3>;

struct Plane {
    const ceres::BiCubicInterpolator<Grid> &field_ut;
    vec3 origin_m;
    double spacing_m;
};

struct SensorMisfit {
    const Plane &plane;
    vec3 arm_m;
    const vec3 &seen_ut;
    const double &present;

    template <typename T> bool operator()(const T *pose, T *residual_ut) const
    {
        const T c = cos(pose[2]), s = sin(pose[2]);
        T map_ut[3];
        plane.field_ut.Evaluate((pose[1] + s * arm_m.x + c * arm_m.y - plane.origin_m.y) / plane.spacing_m,
                                (pose[0] + c * arm_m.x - s * arm_m.y - plane.origin_m.x) / plane.spacing_m, map_ut);
        residual_ut[0] = present * (map_ut[0] - (c * seen_ut.x - s * seen_ut.y));
        residual_ut[1] = present * (map_ut[1] - (s * seen_ut.x + c * seen_ut.y));
        residual_ut[2] = present * (map_ut[2] - seen_ut.z);
        return true;
    }
};

} // namespace

timing time_ceres(const drive *drive)
{
    const mfl_rig &rig = drive->rig;
    const mfl_box box = mfl_map_bounds(drive->map);
    const double spacing_m = mfl_map_traits(drive->map)->spacing_m;
    const double height_m = drive->truth[0].position_m.z + rig.sensors[0].position_m.z;
    const int columns = static_cast<int>((box.high_m.x - box.low_m.x) / spacing_m);
    const int rows = static_cast<int>((box.high_m.y - box.low_m.y) / spacing_m);
    std::vector<double> nodes_ut;
    mfl_field field{};
    for (int j = 0; j < rows; j++)
        for (int i = 0; i < columns; i++) {
            mfl_map_field(drive->map, {box.low_m.x + i * spacing_m, box.low_m.y + j * spacing_m, height_m}, &field);
            nodes_ut.insert(nodes_ut.end(), {field.field_ut.x, field.field_ut.y, field.field_ut.z});
        }
    const Grid grid(nodes_ut.data(), 0, rows, 0, columns);
    const ceres::BiCubicInterpolator<Grid> interpolator(grid);
    const Plane plane{interpolator, box.low_m, spacing_m};

    double pose[3] = {}, present[MFL_MAX_SENSORS] = {};
    vec3 seen_ut[MFL_MAX_SENSORS] = {};
    ceres::Problem problem;
    for (size_t i = 0; i < rig.sensor_count; i++)
        problem.AddResidualBlock(new ceres::AutoDiffCostFunction<SensorMisfit, 3, 3>(
                                     new SensorMisfit{plane, rig.sensors[i].position_m, seen_ut[i], present[i]}),
                                 new ceres::CauchyLoss(1), pose);
    ceres::Solver::Options options;
    options.max_num_iterations = 5;
    options.linear_solver_type = ceres::DENSE_QR;
    options.logging_type = ceres::SILENT;

    double began_s = processor_s(), errors_m2 = 0;
    for (size_t k = 0; k < drive->count; k++) {
        const transform &truth = drive->truth[k];

        if (k == 0 || has_strayed(pose[0], pose[1], &truth)) {
            pose[0] = truth.position_m.x;
            pose[1] = truth.position_m.y;
            pose[2] = quat_yaw(truth.attitude);
        }
        for (size_t i = 0; i < rig.sensor_count; i++) {
            present[i] = mfl_frame_has(&drive->frames[k], i);
            seen_ut[i] = present[i] != 0 ? mfl_rig_field_ut(&rig, i, drive->frames[k].readings[i]) : vec3{};
        }
        ceres::Solver::Summary summary;
        ceres::Solve(options, &problem, &summary);
        errors_m2 += square(pose[0] - truth.position_m.x) + square(pose[1] - truth.position_m.y);
    }
    return timing_since(began_s, errors_m2, drive->count);
}
