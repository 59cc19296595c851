package ctl

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/client"
	"github.com/openbna/bna/internal/cli/usage"
	"github.com/openbna/bna/internal/report"
)

// pinger is one run of ping.
type pinger struct {
	*app
	host              string
	count, size       int
	interval, timeout time.Duration

	sent  int
	times []time.Duration
}

func (a *app) pingCommand() *cobra.Command {
	p := &pinger{app: a}
	cmd := &cobra.Command{
		Use:   "ping HOST",
		Short: "Time round trips through the port level",
		Long: `Opens a dialog with HOST's echo service, and times messages there and back.
Exits 0 only when every message came back.`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			p.host = strings.ToUpper(args[0])
			return p.run(cmd.Context())
		},
	}
	flags := cmd.Flags()
	flags.IntVarP(&p.count, "count", "c", 4, "send `N` messages; 0 goes on until interrupted")
	flags.IntVarP(&p.size, "size", "s", 64, "the `BYTES` in a message")
	flags.VarP(usage.Duration(&p.interval, 200*time.Millisecond), "interval", "i", "the pause between messages")
	flags.VarP(usage.Duration(&p.timeout, 30*time.Second), "timeout", "W", "how long to wait for each answer")
	return cmd
}

func (p *pinger) run(ctx context.Context) error {
	switch {
	case p.count < 0 || p.interval < 0 || p.timeout <= 0:
		return usageError("--count and --interval cannot be negative, and --timeout must be positive")
	case p.size < 0 || p.size > client.MaxRecordSize:
		return usageError(fmt.Sprintf("--size must be from 0 to %d", client.MaxRecordSize))
	}
	echo, err := p.probe(ctx, p.host, client.ProbeEcho, p.timeout)
	if err != nil {
		return err
	}
	defer echo.Abort()
	if err = p.exchange(ctx, echo); err == nil {
		err = closeWithin(ctx, echo, p.timeout)
	} else if ctx.Err() != nil && p.count == 0 && len(p.times) > 0 {
		err = nil // that is how an endless ping ends
	}
	return errors.Join(p.summarize(), err)
}

func (p *pinger) exchange(ctx context.Context, echo *client.Subfile) error {
	message := make([]byte, p.size)
	for {
		p.sent++
		copy(message, binary.LittleEndian.AppendUint64(nil, uint64(p.sent)))
		elapsed, err := roundTrip(ctx, echo, message, p.timeout)
		if err != nil {
			return fmt.Errorf("%s: %w", p.host, err)
		}
		p.times = append(p.times, elapsed)
		if !p.json {
			fmt.Fprintf(p.stdout, "%d bytes from %s: seq=%d time=%.3f ms\n", p.size, report.Printable(p.host), p.sent, milliseconds(elapsed))
		}
		if p.sent == p.count {
			return nil
		}
		select {
		case <-time.After(p.interval):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (p *pinger) summarize() error {
	summary := &api.PingSummary{
		Host: p.host, Sent: uint32(p.sent), Received: uint32(len(p.times)),
		MinMs: percentile(p.times, 0), MedianMs: percentile(p.times, 50), MaxMs: percentile(p.times, 100),
	}
	if p.json {
		return p.printJSON(summary)
	}
	line := fmt.Sprintf("%d sent, %d received", summary.Sent, summary.Received)
	if len(p.times) > 0 {
		line += fmt.Sprintf(", min/median/max %.3f/%.3f/%.3f ms", summary.MinMs, summary.MedianMs, summary.MaxMs)
	}
	_, err := fmt.Fprintln(p.stdout, line)
	return err
}
