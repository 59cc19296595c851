package keeper

import (
	"bytes"
	"os"
	"strconv"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// Measures tells whether running programs' time and memory can be read.
	Measures = true
	// RunsFiles tells whether a program can be started from an open file.
	RunsFiles = true

	adoptsOrphans    = true
	descriptorFolder = "/proc/self/fd"
	maxRSSUnit       = 1024
	clockTick        = 10 * time.Millisecond // fixed in the kernel's interface
)

// Executable returns the daemon's program, even after an upgrade has replaced it.
func Executable() (string, error) { return "/proc/self/exe", nil }

func becomeKeeper() {
	_ = unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0) // every kernel that runs Go has it
	_ = os.WriteFile("/proc/self/comm", []byte(Name), 0)    // for ps
}

func prepareChild(attributes *syscall.SysProcAttr) {
	attributes.Pdeathsig = syscall.SIGKILL
	_ = unix.PthreadSigmask(unix.SIG_SETMASK, &unix.Sigset_t{}, nil)
}

// inheritedPeak bounds the peak memory that a child starts with: the kernel
// charges it with the keeper's, which it shared until it ran its program.
func inheritedPeak() uint64 {
	const slack = 1 << 20 // the kernel's counts are approximate
	text, _ := os.ReadFile("/proc/self/status")
	_, text, _ = bytes.Cut(text, []byte("VmHWM:"))
	text, _, _ = bytes.Cut(text, []byte("kB"))
	peak, _ := strconv.ParseUint(string(bytes.TrimSpace(text)), 10, 64)
	return peak<<10 + slack
}

func ownNice() int {
	inverted, err := unix.Getpriority(unix.PRIO_PROCESS, 0)
	if err != nil {
		return 0
	}
	return 20 - inverted
}

// setNice visits each thread, since each has its own.
func setNice(pid, nice int) error {
	for _, thread := range numbered("/proc/" + strconv.Itoa(pid) + "/task") {
		if err := unix.Setpriority(unix.PRIO_PROCESS, thread, nice); err != nil {
			return err
		}
	}
	return nil
}

func numbered(folder string) (numbers []int) {
	entries, _ := os.ReadDir(folder) // a process may end at any time
	for _, entry := range entries {
		if number, err := strconv.Atoi(entry.Name()); err == nil {
			numbers = append(numbers, number)
		}
	}
	return numbers
}

func processes() (table []process) {
	for _, pid := range numbered("/proc") {
		text, _ := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/stat")
		// The name comes second, in parentheses, and may hold anything.
		fields := bytes.Fields(text[bytes.LastIndexByte(text, ')')+1:])
		if len(fields) < 22 {
			continue
		}
		field := func(position int) int64 { // as proc_pid_stat(5) numbers them
			n, _ := strconv.ParseInt(string(fields[position-3]), 10, 64)
			return n
		}
		table = append(table, process{
			pid: pid, parent: int(field(4)), session: int(field(6)),
			user:     time.Duration(field(14)+field(16)) * clockTick,
			system:   time.Duration(field(15)+field(17)) * clockTick,
			resident: uint64(field(24)) * uint64(os.Getpagesize()),
		})
	}
	return table
}
