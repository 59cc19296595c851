// Package testtool gives tests outside programs, accounts and folders.
package testtool

import (
	"flag"
	"os"
	"os/exec"
	"runtime"
	"runtime/debug"
	"slices"
	"strconv"
	"testing"
)

// Overlap is for the TestMain of a package whose parallel tests mostly wait for real
// programs and timers. It runs four to a core, unless -parallel says otherwise.
func Overlap() {
	if err := flag.Set("test.parallel", strconv.Itoa(4*runtime.GOMAXPROCS(0))); err != nil {
		panic(err)
	}
}

// Need returns the path of a program. If it is missing the test is skipped, or
// fails where BNA_REQUIRE_TOOLS is set, as it is in CI.
func Need(t testing.TB, program string) string {
	t.Helper()
	path, err := exec.LookPath(program)
	if err == nil {
		return path
	}
	if os.Getenv("BNA_REQUIRE_TOOLS") != "" {
		t.Fatal(err)
	}
	t.Skip(program, "is not installed")
	return ""
}

// NeedSteadyPools skips a test of allocations under the race detector, which
// empties pools at random.
func NeedSteadyPools(t testing.TB) {
	t.Helper()
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		t.Skip("the race detector empties pools at random")
	}
}
