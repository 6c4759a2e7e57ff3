/* Preloaded, it moves one process's real time by the seconds that the file `step` has. */
#include <stdio.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

int clock_gettime(clockid_t clock, struct timespec *time) {
    int status = syscall(SYS_clock_gettime, clock, time);
    FILE *file = clock == CLOCK_REALTIME || clock == CLOCK_TAI ? fopen("step", "re") : NULL;
    long seconds;
    if (file) {
        time->tv_sec += fscanf(file, "%ld", &seconds) == 1 ? seconds : 0;
        fclose(file);
    }
    return status;
}
