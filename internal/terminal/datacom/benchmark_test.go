package datacom_test

import (
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/openbna/bna/internal/line"
	"github.com/openbna/bna/internal/line/memnet"
	"github.com/openbna/bna/internal/line/socket"
	"github.com/openbna/bna/internal/nsm"
	"github.com/openbna/bna/internal/testing/testnet"
)

const (
	polledLines = 256
	// pollTime is that of a poll and its answer, six characters at 9600 bit/s.
	pollTime = 6 * 10 * time.Second / 9600
	// terminalsVariable makes the test program play terminals, so that their processor time is not the node's.
	terminalsVariable = "DATACOM_TERMINALS"
)

// BenchmarkPolledLines polls 256 lines as fast as 9600 bit/s allows. The terminals answer at once
// and have nothing to say, which is the most work. "cores" is this process's share of a processor,
// and "pace" the share of the polls that the lines have time for which were made.
func BenchmarkPolledLines(b *testing.B) {
	// The node's own work, with that of the terminals and of the lines between them.
	b.Run("memory", func(b *testing.B) {
		wires, addresses := memnet.New(1), make([]string, polledLines)
		for i := range addresses {
			addresses[i] = fmt.Sprint("a:", 2000+i)
		}
		answers := startPolling(b, wires.Host("a"), addresses)
		for _, address := range addresses {
			conn, err := wires.Host("shop").Dial(b.Context(), "tcp", address)
			must(b, err)
			go newTills("A1").serve(conn, nil)
		}
		measurePolls(b, answers)
	})
	b.Run("tcp", func(b *testing.B) {
		addresses := make([]string, polledLines)
		for i := range addresses {
			addresses[i] = testnet.FreeAddress(b)
		}
		answers := startPolling(b, nil, addresses)
		startTerminals(b, addresses)
		measurePolls(b, answers)
	})
	// What the kernel charges for the same traffic, with no node: a read and a write for each poll.
	b.Run("tcp-no-node", func(b *testing.B) {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		must(b, err)
		defer listener.Close()
		startTerminals(b, slices.Repeat([]string{listener.Addr().String()}, polledLines))
		sockets := make([]syscall.RawConn, polledLines)
		for i := range sockets {
			conn, err := listener.Accept()
			must(b, err)
			defer conn.Close()
			sockets[i], err = conn.(*net.TCPConn).SyscallConn()
			must(b, err)
		}
		var answers atomic.Int64
		go pollBlindly(b.Context(), sockets, &answers)
		measurePolls(b, func() int { return int(answers.Load()) })
	})
}

// startPolling starts a node with a line at each address. It returns a count of the answers so far.
func startPolling(b *testing.B, network line.Network, addresses []string) (answers func() int) {
	var stations, definitions, commands string
	for i, address := range addresses {
		stations += fmt.Sprintf("STATION S%d: DEFAULT = TILLDEFAULT. ADDRESS = \"A1\".\n", i)
		definitions += fmt.Sprintf("LINE L%d: STATION = S%[1]d.\n", i)
		commands += fmt.Sprintf("ADD LINE L%d (LISTEN=\"tcp://%s\");\n", i, address)
	}
	n, err := nsm.New(nsm.Options{HostName: "A", Network: network})
	must(b, err)
	b.Cleanup(n.Close)
	source := save(b, pollSelectWith(b, stations+definitions))
	must(b, n.InitText(b.Context(), "init", fmt.Sprintf("LOCALIDENTITY = #1; NDL = %q;\n%sENDINIT;", source, commands)))
	return func() (total int) {
		lines, err := n.Do(b.Context(), "LINE")
		must(b, err)
		for i := range addresses {
			count, err := strconv.Atoi(cell(lines.GetTable(), fmt.Sprint("L", i), "Received"))
			must(b, err)
			total += count
		}
		return total
	}
}

func pollBlindly(ctx context.Context, sockets []syscall.RawConn, answers *atomic.Int64) {
	poll, answer := []byte("\x84A\xB1\xF0\x05"), make([]byte, 64) // EOT A1 p ENQ, with even parity
	exchange := func(fd uintptr) {
		n, _ := socket.ReadNow(fd, answer)
		answers.Add(int64(n))
		_, _ = socket.WriteNow(fd, poll) // a poll that is not made is not answered
	}
	for turn := time.Tick(pollTime); ctx.Err() == nil; <-turn {
		for _, s := range sockets {
			_ = s.Control(exchange)
		}
	}
}

func startTerminals(b *testing.B, addresses []string) {
	terminals := exec.Command(os.Args[0])
	terminals.Env = append(os.Environ(), terminalsVariable+"="+strings.Join(addresses, " "))
	input, err := terminals.StdinPipe()
	must(b, err)
	must(b, terminals.Start())
	b.Cleanup(func() {
		input.Close()
		must(b, terminals.Wait())
	})
}

func playIdleTerminals(addresses []string) {
	for _, address := range addresses {
		conn, err := net.Dial("tcp", address)
		if err != nil {
			panic(err)
		}
		go newTills("A1").serve(conn, nil)
	}
	_, _ = io.Copy(io.Discard, os.Stdin)
}

func processorTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	must(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func measurePolls(b *testing.B, answers func() int) {
	time.Sleep(time.Second) // for every line to connect
	polls, used, began := answers(), processorTime(b), time.Now()
	for b.Loop() {
		time.Sleep(time.Second)
	}
	used, elapsed := processorTime(b)-used, time.Since(began)
	polls = answers() - polls
	b.ReportMetric(used.Seconds()/elapsed.Seconds(), "cores")
	b.ReportMetric(float64(polls)*pollTime.Seconds()/elapsed.Seconds()/polledLines, "pace")
	b.ReportMetric(float64(used)/float64(polls), "ns/poll")
}
