#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <unistd.h>

// The ticks left until the process ends, or 0 for never.
static atomic_int left;

void weir_last_resort_set(int ticks)
{
	atomic_store(&left, ticks);
}

static void *count_down(void *tick_ms)
{
	for (;;) {
		poll(NULL, 0, (long)tick_ms);
		int ticks = atomic_load(&left);
		if (ticks == 1)
			break;
		if (ticks > 1)
			atomic_compare_exchange_strong(&left, &ticks, ticks - 1);
	}
	// A full log must not keep the process alive.
	struct pollfd log = {.fd = STDERR_FILENO, .events = POLLOUT};
	if (poll(&log, 1, 0) == 1)
		dprintf(log.fd, "weir: an lcore is frozen and holds up the whole process; exiting so that weir is restarted\n");
	_exit(1);
}

// Returns an errno.
int weir_last_resort_start(long tick_ms)
{
	// The thread inherits the mask, and so never runs Go's signal handlers.
	sigset_t all, before;
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);
	pthread_t thread;
	int err = pthread_create(&thread, NULL, count_down, (void *)tick_ms);
	pthread_sigmask(SIG_SETMASK, &before, NULL);
	return err != 0 ? err : pthread_detach(thread);
}
