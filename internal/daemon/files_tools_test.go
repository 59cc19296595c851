package daemon_test

import (
	"os"
	"testing"
)

// says runs bnactl, and checks all that it prints.
func (s *site) says(want string, status int, args ...string) {
	s.Helper()
	if got := s.bnactl(status, "", args...); got != want {
		s.Errorf("bnactl %q said %q, want %q", args, got, want)
	}
}

func TestToolsTakeWhatUsersTypeFromHabit(t *testing.T) {
	s := newSite(t)
	s.bnactl(0, "first\n", "cp", "-", "C:FILES/a.log")
	s.says("first\n", 0, "cp", "C:FILES/a.log", "-")
	source := s.put("", "b.log", "second\n")
	must(t, os.Chmod(source, 0o600))
	s.put("C", "b.log", "older")
	s.says(source+" -> C:FILES/b.log\n", 0, "cp", "--dry-run", source, "C:FILES")
	s.says("bnactl: C:FILES/b.log: it exists, and is not to be replaced\n", 1, "cp", "-n", source, "C:FILES")
	s.says(source+" -> C:FILES/b.log\n", 0, "cp", "-Rfpv", source, "C:FILES")
	s.says("", 0, "cp", "-v", "--quick", source, "C:FILES")
	s.contains(s.bnactl(0, "", "--json", "cp", source, "C:FILES"), `"files":1`, `"unchanged":1`)
	s.says("first\nsecond\n", 0, "cat", "C:FILES/*.log")
	s.contains(s.bnactl(0, "", "ls", "-la", "C:FILES/b.*"), "-rw-------  7  ")

	s.says("bnactl: C:FILES/x/y: no such file or directory\n", 1, "mkdir", "C:FILES/x/y")
	s.says("", 0, "mkdir", "-p", "C:FILES/x/y", "C:FILES/x")
	s.says("bnactl: C:FILES/x: file exists\n", 1, "mkdir", "C:FILES/x")
	s.says("bnactl: C:NONE: host C has no pack NONE\n", 1, "mkdir", "-p", "C:NONE")
	s.says("bnactl: C:FILES/x was left out: only a plain file can go to standard output\n", 1, "cat", "C:FILES/x")
	s.says("", 0, "mv", "C:FILES/*.log", "C:FILES/x/y")
	s.says("x/y/a.log\nx/y/b.log\n", 0, "ls", "-1", "C:FILES/*/y/*.log")
	must(t, os.Symlink("y", s.path("C", "x/current")))
	s.says("", 0, "mv", "C:FILES/x", "B:FILES/moved")
	s.wantMissing("C", "x")
	s.says("current\ny\ny/a.log\ny/b.log\n", 0, "ls", "-1R", "B:FILES/moved")
	s.contains(s.bnactl(0, "", "ls", "B:FILES/moved"), "current -> y\n")
	s.contains(s.bnactl(0, "", "--json", "ls", "B:FILES/moved"), `"link":"y"`)
	s.says("", 0, "rm", "-rf", "B:FILES/mov*", "B:FILES/none")
	s.says("bnactl: B:FILES/moved: no such file or directory\n", 1, "rm", "-r", "B:FILES/moved")
	s.says("bnactl: Z:FILES/f: host Z cannot be reached: no host of that name is known\n", 1, "cat", "z:FILES/f")
}

func TestOperatorGivesAPackAQuota(t *testing.T) {
	s := newSite(t)
	s.c.Execute("MODIFY PACK FILES QUOTA=1.5m")
	s.contains(s.bnactl(1, "", "cp", s.put("", "f", random(2<<20)), "C:FILES"), "C:FILES/f: pack FILES is full", "QUOTA of 1572864")
	s.c.Execute("MODIFY PACK FILES QUOTA=DEFAULT")
	s.says("", 0, "cp", s.path("", "f"), "C:FILES")
}
