/* Who else has a serial port open. A claim on it keeps out neither root nor those who came earlier. */
#include "client/mflctl/rig/doctor/doctor.h"

#include <dirent.h>
#include <string.h>
#include <unistd.h>

static bool holds(long pid, const char *device)
{
    char path[64], target[PATH_MAX];
    snprintf(path, sizeof path, "/proc/%ld/fd", pid);
    DIR *folder = opendir(path);
    bool found = false;
    for (const struct dirent *entry; folder && !found && (entry = readdir(folder));) {
        ssize_t size = readlinkat(dirfd(folder), entry->d_name, target, sizeof target);
        found = size == (ssize_t)strlen(device) && memcmp(target, device, (size_t)size) == 0;
    }
    if (folder)
        closedir(folder);
    return found;
}

static void name_holder(struct findings *findings, long pid, const char *device)
{
    char path[64], name[32] = "a program";
    snprintf(path, sizeof path, "/proc/%ld/comm", pid);
    FILE *stream = fopen(path, "re");
    if (stream && fgets(name, sizeof name, stream))
        name[strcspn(name, "\n")] = '\0';
    if (stream)
        fclose(stream);
    find(findings, WARNING, "port", "close that program, since whatever it reads is lost to mfld",
         "%s (pid %ld) has %s open", name, pid, device);
}

void check_port_holders(struct findings *findings, const char *link, long daemon_pid)
{
    char *device = realpath(link, NULL);
    DIR *processes = device ? opendir("/proc") : NULL;
    for (const struct dirent *entry; processes && (entry = readdir(processes));) {
        long pid = strtol(entry->d_name, NULL, 10);
        if (pid > 0 && pid != daemon_pid && pid != getpid() && holds(pid, device))
            name_holder(findings, pid, device);
    }
    if (processes)
        closedir(processes);
    free(device);
}
