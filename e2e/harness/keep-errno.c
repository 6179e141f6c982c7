// Preloaded into WebKitGTK. Its signal handler suspends a thread with sigsuspend, and does not restore
// errno. If GLib was in g_check_setuid, it ends the process: "getauxval () failed: Interrupted system call".
#define _GNU_SOURCE
#include <errno.h>
#include <signal.h>
#include <sys/syscall.h>
#include <unistd.h>

int sigsuspend(const sigset_t *mask) {
  int kept = errno;
  int result = syscall(SYS_rt_sigsuspend, mask, _NSIG / 8);
  errno = kept;
  return result;
}
