package main

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"time"

	"github.com/openbna/bna/client"
)

const (
	bulkSize  = 60_000
	smallSize = 128

	longLine = "DELAY=25ms" // each way
	slowLine = "SPEED=10000000 PACE=TRUE"
)

// measurement is one row of the results.
type measurement struct {
	name, unit string
	systems    []system
	line       string // station attributes, for bnad
	take       func(ctx context.Context, n *network, duration time.Duration) (float64, error)
}

var (
	everyone  = []system{bna, natsLeaf, tcpRelays}
	withNATS  = []system{bna, natsLeaf}
	bnadAlone = []system{bna}
)

var measurements = []measurement{
	{"idle-memory", "MiB", everyone, "", idleMemory},
	{"idle-cpu", "% of a core", everyone, "", idleCPU},
	{"bulk", "MB/s", everyone, "", workload(job{Size: bulkSize, Links: 1}, bulkSize/1e6)},
	{"round-trip", "µs", everyone, "", workload(job{Size: smallSize, Links: 1, Echo: true}, 1e6)},
	{"small", "messages/s", withNATS, "", workload(job{Size: smallSize, Links: 1}, 1)},
	{"small-16", "messages/s", withNATS, "", workload(job{Size: smallSize, Links: 16}, 1)},
	{"small-100", "messages/s", bnadAlone, "", workload(job{Size: smallSize, Links: 100}, 1)},
	{"small-1000", "messages/s", bnadAlone, "", workload(job{Size: smallSize, Links: 1000}, 1)},
	{"cp", "MB/s", bnadAlone, "", copyFile(200e6)},
	{"cp-50ms", "MB/s", bnadAlone, longLine, copyFile(50e6)},
	{"ping-under-load", "ms", bnadAlone, slowLine, pingUnderLoad},
}

// measureAll takes turns among the systems, so that a drift in the machine's
// speed touches all alike. Each measurement gets fresh nodes.
func measureAll(ctx context.Context, l *lab, o options) (results, error) {
	all := results{}
	for round := range o.rounds {
		for _, m := range measurements {
			if !o.only.MatchString(m.name) {
				continue
			}
			for _, s := range m.systems {
				figure, err := m.once(ctx, l, s, o.duration)
				if errors.Is(err, errors.ErrUnsupported) {
					continue
				}
				if err != nil {
					return nil, fmt.Errorf("%s, %s: %w", m.name, s, err)
				}
				fmt.Fprintf(os.Stderr, "round %d: %s, %s: %s %s\n", round+1, m.name, s, format(figure), m.unit)
				all[cell{m.name, s}] = append(all[cell{m.name, s}], figure)
			}
		}
	}
	if len(all) == 0 {
		return nil, fmt.Errorf("no measurement matches %q", o.only)
	}
	return all, nil
}

func (m measurement) once(ctx context.Context, l *lab, s system, duration time.Duration) (float64, error) {
	n, err := startNetwork(ctx, l, s, m.line)
	if err != nil {
		return 0, err
	}
	defer n.stop()
	figure, err := m.take(ctx, n, duration)
	if err != nil {
		return 0, fmt.Errorf("%w%s", err, n.logs())
	}
	return figure, nil
}

func workload(j job, scale float64) func(context.Context, *network, time.Duration) (float64, error) {
	return func(ctx context.Context, n *network, duration time.Duration) (float64, error) {
		j.Duration = duration
		figure, err := n.run(ctx, j)
		return figure * scale, err
	}
}

// idle returns the largest memory of any node after a rest, and the nodes' mean
// share of a core during it.
func (n *network) idle(rest time.Duration) (resident, share float64, err error) {
	if runtime.GOOS != "linux" {
		return 0, 0, errors.ErrUnsupported
	}
	var used [2]time.Duration
	for i, pause := range []time.Duration{500 * time.Millisecond, rest} {
		time.Sleep(pause)
		resident = 0
		for _, node := range n.nodes {
			memory, spent, err := resources(node.Process.Pid)
			if err != nil {
				return 0, 0, err
			}
			resident, used[i] = max(resident, memory), used[i]+spent
		}
	}
	return resident, (used[1] - used[0]).Seconds() / rest.Seconds() / float64(len(n.nodes)), nil
}

func idleMemory(_ context.Context, n *network, duration time.Duration) (float64, error) {
	resident, _, err := n.idle(duration / 2)
	return resident / (1 << 20), err
}

func idleCPU(_ context.Context, n *network, duration time.Duration) (float64, error) {
	_, share, err := n.idle(2 * duration)
	return 100 * share, err
}

// copyFile times bnactl cp, from its start to its exit, on a file of so many
// bytes for each second of the measurement.
func copyFile(bytesPerSecond float64) func(context.Context, *network, time.Duration) (float64, error) {
	return func(ctx context.Context, n *network, duration time.Duration) (float64, error) {
		data := make([]byte, int(bytesPerSecond*min(duration.Seconds(), 4)))
		_, _ = rand.Read(data) // it never fails
		source := filepath.Join(n.folder, "source")
		if err := os.WriteFile(source, data, 0o600); err != nil {
			return 0, err
		}
		start := time.Now()
		output, err := exec.CommandContext(ctx, n.program("bnactl"), "--socket", n.near, "cp", source, "C:FILES/copy").CombinedOutput()
		elapsed := time.Since(start)
		if err != nil {
			return 0, fmt.Errorf("%w: %s", err, output)
		}
		copied, err := os.ReadFile(filepath.Join(n.folder, "copy"))
		if err == nil && !bytes.Equal(copied, data) {
			err = errors.New("the copy differs from the file")
		}
		return float64(len(data)) / 1e6 / elapsed.Seconds(), err
	}
}

// pingUnderLoad returns the slowest of the round trips made beside a bulk transfer.
func pingUnderLoad(ctx context.Context, n *network, duration time.Duration) (float64, error) {
	const fillTime = time.Second
	loaded := make(chan error, 1)
	go func() {
		_, err := n.run(ctx, job{Size: bulkSize, Links: 1, Duration: duration + fillTime})
		loaded <- err
	}()
	time.Sleep(fillTime)
	times, err := pingFor(ctx, n.near, duration)
	if err := errors.Join(err, <-loaded); err != nil {
		return 0, err
	}
	return slices.Max(times).Seconds() * 1e3, nil
}

func pingFor(ctx context.Context, socket string, duration time.Duration) ([]time.Duration, error) {
	c, err := client.Connect(socket)
	if err != nil {
		return nil, err
	}
	defer c.Close()
	echo, err := c.Probe(ctx, "C", client.ProbeEcho)
	if err != nil {
		return nil, err
	}
	var times []time.Duration
	l, message := subfileLink{ctx, echo, make([]byte, smallSize)}, make([]byte, smallSize)
	for begun := time.Now(); len(times) == 0 || time.Since(begun) < duration; time.Sleep(20 * time.Millisecond) {
		start := time.Now()
		if err := exchange(l, message, uint64(len(times))); err != nil {
			return nil, err
		}
		times = append(times, time.Since(start))
	}
	return times, echo.Close(ctx)
}
