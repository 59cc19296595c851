// Package testtool finds the outside programs that some tests check against.
package testtool

import (
	"os"
	"os/exec"
	"testing"
)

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
