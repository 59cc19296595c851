package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"time"
)

// idle returns the largest resident and private memory of any node after a
// rest, in MiB, and the busiest one's percentage of a core during it.
func idle(_ context.Context, n *network, duration time.Duration) ([]float64, error) {
	if runtime.GOOS != "linux" {
		return nil, errors.ErrUnsupported
	}
	time.Sleep(duration)
	before, err := n.usage()
	if err != nil {
		return nil, err
	}
	rest := 3 * duration
	time.Sleep(rest)
	after, err := n.usage()
	var resident, private, share float64
	for i, u := range after {
		resident, private = max(resident, u.resident), max(private, u.private)
		share = max(share, (u.running-before[i].running).Seconds()/rest.Seconds())
	}
	return []float64{resident / (1 << 20), private / (1 << 20), 100 * share}, err
}

// usage is what a process holds and has used. Private memory is the resident
// part that no file backs.
type usage struct {
	resident, private float64
	running           time.Duration
}

func (n *network) usage() ([]usage, error) {
	var all []usage
	for _, node := range n.nodes {
		folder := fmt.Sprintf("/proc/%d", node.Process.Pid)
		var size, resident, shared int
		if err := scan(folder+"/statm", &size, &resident, &shared); err != nil {
			return nil, err
		}
		page := float64(os.Getpagesize())
		u := usage{resident: float64(resident) * page, private: float64(resident-shared) * page}
		// These count nanoseconds, where stat counts ticks of 10 ms.
		threads, _ := filepath.Glob(folder + "/task/*/schedstat")
		if len(threads) == 0 {
			return nil, errors.ErrUnsupported
		}
		for _, thread := range threads {
			var running time.Duration
			if err := scan(thread, &running); err != nil {
				return nil, err
			}
			u.running += running
		}
		all = append(all, u)
	}
	return all, nil
}

func scan(name string, into ...any) error {
	text, err := os.ReadFile(name)
	if err == nil {
		_, err = fmt.Sscan(string(text), into...)
	}
	return err
}
