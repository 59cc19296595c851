package ctl

import (
	"context"
	"crypto/rand"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/client"
	"github.com/openbna/bna/internal/cli/usage"
)

const (
	bulkSize  = 60_000
	smallSize = 128
	// benchTimeout allows one bulk message a line of about 2400 bit/s.
	benchTimeout = 5 * time.Minute
)

func (a *app) benchCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "bench HOST",
		Short: "Measure round trip, throughput and message rate to a host",
		Long: `Measures the way to HOST with its built-in echo and discard services, so nothing
has to be started there. Only what HOST has acknowledged is counted. It fills the
lines on the way while it runs.`,
		Args: cobra.ExactArgs(1),
	}
	var duration time.Duration
	cmd.Flags().VarP(usage.Duration(&duration, 2*time.Second), "time", "t", "about how long each of the three measurements runs")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if duration <= 0 {
			return usageError("--time must be positive")
		}
		return a.bench(cmd.Context(), strings.ToUpper(args[0]), duration)
	}
	return cmd
}

func (a *app) bench(ctx context.Context, host string, duration time.Duration) error {
	show := func(format string, args ...any) {
		if !a.json {
			fmt.Fprintf(a.stdout, format+"\n", args...)
		}
	}
	times, err := a.timeRoundTrips(ctx, host, duration)
	if err != nil {
		return err
	}
	summary := &api.BenchSummary{Host: host, RoundTripMedianMs: percentile(times, 50), RoundTripP99Ms: percentile(times, 99)}
	show("Round trip            %.3f ms median, %.3f ms at the 99th percentile", summary.RoundTripMedianMs, summary.RoundTripP99Ms)

	if summary.SmallMessagesPerSecond, err = a.messageRate(ctx, host, smallSize, duration); err != nil {
		return err
	}
	show("%d-byte messages     %.0f a second", smallSize, summary.SmallMessagesPerSecond)

	// On a slow line, a message of the full size would outlast the measurement.
	size := int(min(bulkSize, max(smallSize, summary.SmallMessagesPerSecond*smallSize*duration.Seconds()/4)))
	rate, err := a.messageRate(ctx, host, size, duration)
	if err != nil {
		return err
	}
	summary.BulkBytesPerSecond = rate * float64(size)
	if a.json {
		return a.printJSON(summary)
	}
	unit, scale := "MB/s", 1e6
	if summary.BulkBytesPerSecond < scale {
		unit, scale = "kB/s", 1e3
	}
	show("Bulk                  %.1f %s, in %d-byte messages", summary.BulkBytesPerSecond/scale, unit, size)
	return nil
}

func (a *app) timeRoundTrips(ctx context.Context, host string, duration time.Duration) ([]time.Duration, error) {
	echo, err := a.probe(ctx, host, client.ProbeEcho, benchTimeout)
	if err != nil {
		return nil, err
	}
	defer echo.Abort()
	var times []time.Duration
	for message, start := noise(smallSize), time.Now(); len(times) == 0 || time.Since(start) < duration; {
		elapsed, err := roundTrip(ctx, echo, message, benchTimeout)
		if err != nil {
			return nil, err
		}
		times = append(times, elapsed)
	}
	return times, closeWithin(ctx, echo, benchTimeout)
}

// messageRate returns how many messages a second the host acknowledges. Bursts
// grow until one takes long enough, so that a slow line is never given minutes
// of work.
func (a *app) messageRate(ctx context.Context, host string, size int, duration time.Duration) (float64, error) {
	discard, err := a.probe(ctx, host, client.ProbeDiscard, benchTimeout)
	if err != nil {
		return 0, err
	}
	defer discard.Abort()
	message := noise(size)
	for count := 1; ; {
		start := time.Now()
		for range count {
			if err := discard.Write(ctx, message); err != nil {
				return 0, err
			}
		}
		if err := discard.Flush(ctx); err != nil {
			return 0, err
		}
		elapsed := time.Since(start)
		if elapsed >= duration/2 {
			return float64(count) / elapsed.Seconds(), closeWithin(ctx, discard, benchTimeout)
		}
		count = int(float64(count) * min(8, float64(duration)/float64(max(elapsed, 1))))
	}
}

func noise(size int) []byte {
	message := make([]byte, size)
	_, _ = rand.Read(message) // it never fails
	return message
}
