#include "client/libmfl/requests.h"

json_t *mfl_request_new(const char *command, const char *robot)
{
    json_t *request = json_pack("{ss}", "cmd", command);
    /* Unchecked, so that a name that is not UTF-8 is refused by the daemon and not left out in silence. */
    if (robot)
        json_object_set_new(request, "robot", json_string_nocheck(robot));
    return request;
}

void mfl_request_add_position(json_t *request, struct vec3 position_m)
{
    struct vec3 p = position_m;
    json_object_set_new(request, "p", isnan(p.z) ? json_pack("[ff]", p.x, p.y) : json_pack("[fff]", p.x, p.y, p.z));
}

void mfl_request_add_pose(json_t *request, struct transform pose)
{
    struct quat q = pose.attitude;
    mfl_request_add_position(request, pose.position_m);
    json_object_set_new(request, "q", json_pack("[ffff]", q.x, q.y, q.z, q.w));
}

void mfl_request_add_map(json_t *request, const char *map, uint32_t version)
{
    json_object_set_new(request, "map", json_string_nocheck(map));
    if (version)
        json_object_set_new(request, "version", json_integer(version));
}
