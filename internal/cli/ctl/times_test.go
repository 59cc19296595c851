package ctl

import (
	"strings"
	"testing"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

func TestEveryTimeFlagReadsTimesAsOperatorsWriteThem(t *testing.T) {
	found := 0
	var visit func(*cobra.Command)
	visit = func(cmd *cobra.Command) {
		for _, sub := range cmd.Commands() {
			visit(sub)
		}
		cmd.Flags().VisitAll(func(flag *pflag.Flag) {
			if flag.Value.Type() != "duration" {
				return
			}
			found++
			for text, want := range map[string]string{"1d": "24h0m0s", "90 min": "1h30m0s", "2": "2s", "1h30m": "1h30m0s", "250µs": "250µs", "-1s": "-1s"} {
				if err := flag.Value.Set(text); err != nil || flag.Value.String() != want {
					t.Errorf("%s --%s %q is %v, want %s: %v", cmd.Name(), flag.Name, text, flag.Value, want, err)
				}
			}
		})
	}
	if visit(Command()); found == 0 {
		t.Error("no flag takes a time")
	}
	if got := misuse(t, "ping B --timeout soon"); !strings.Contains(got, "write a time such as") {
		t.Error(got)
	}
}

func TestDeadlines(t *testing.T) {
	now := time.Date(2030, 1, 30, 19, 0, 0, 0, time.UTC)
	for text, want := range map[string]string{
		"2h": "2030-01-30 21:00:00", "1d": "2030-01-31 19:00:00", "2 days": "2030-02-01 19:00:00",
		"18:30": "2030-01-31 18:30:00", "2030-02-03T04:05": "2030-02-03 04:05:00",
	} {
		if got, err := parseDeadline(text, now); err != nil || got.Format(time.DateTime) != want {
			t.Errorf("%q is %v, want %s: %v", text, got, want, err)
		}
	}
	if got, err := parseDeadline("1830", now); err == nil {
		t.Errorf("1830 was taken for %v", got)
	}
}
