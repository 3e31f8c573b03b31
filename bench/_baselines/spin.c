// A loop that only reads the clock. It answers each line of its input, a number of seconds, with
// "= GAPS": how often in that time more than 250 µs passed between two turns.
#include <stdio.h>
#include <time.h>

static double now(void)
{
	struct timespec t;
	clock_gettime(CLOCK_MONOTONIC, &t);
	return t.tv_sec + t.tv_nsec * 1e-9;
}

int main(void)
{
	for (double seconds; scanf("%lf", &seconds) == 1; fflush(stdout)) {
		int gaps = 0;
		for (double last = now(), end = last + seconds, t; last < end; last = t)
			gaps += (t = now()) - last > 250e-6;
		printf("= %d\n", gaps);
	}
}
