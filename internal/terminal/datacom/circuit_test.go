package datacom

import (
	"bytes"
	"errors"
	"net"
	"slices"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/line/memnet"
	"github.com/openbna/bna/internal/line/serial"
	"github.com/openbna/bna/internal/report/tap"
	"github.com/openbna/bna/internal/terminal/dcp"
	"github.com/openbna/bna/internal/terminal/ndl"
)

// plainCircuit is a contention line of lines of text, with no medium and no node.
func plainCircuit(t *testing.T) *circuit {
	t.Helper()
	network, diagnostics := ndl.Compile("s", []byte(`REQUEST GET: RECEIVE (NULL) TEXT [CR]. TERMINATE NORMAL. REQUEST PUT: TRANSMIT TEXT. TERMINATE NORMAL.
		TERMINAL T: CODE = ASC67. MODE = CONTENTION. REQUEST = GET:RECEIVE, PUT:TRANSMIT. STATION S: TERMINAL = T. LINE L: STATION = S.`))
	if network == nil {
		t.Fatal(diagnostics.Errors())
	}
	c := (&Server{tap: new(tap.Tap), sink: func(*api.Report) {}}).newCircuit(network.Lines[0], identity{})
	t.Cleanup(func() { c.close(net.ErrClosed) })
	return c
}

// stuckPort is a connection whose writes wait for their error.
type stuckPort struct {
	serial.Port
	failure chan error
}

func (p stuckPort) Write([]byte) (int, error) { return 0, <-p.failure }

// plugIn gives a circuit a connection whose writes wait for failure, and returns its far end and why it ended.
func plugIn(c *circuit, failure chan error) (far net.Conn, ended <-chan error) {
	near, far := net.Pipe()
	result := make(chan error, 1)
	go func() { result <- c.converse(stuckPort{serial.Stream(near), failure}) }()
	synctest.Wait()
	return far, result
}

func queueOutput(t *testing.T, c *circuit) {
	t.Helper()
	c.do(func() {
		if err := c.stations[0].Send(0, dcp.Message{Text: []byte{ebcdicAsterisk}}); err != nil {
			t.Error(err)
		}
	})
	synctest.Wait()
}

func TestTheReaderOfAFullLineSleepsUntilThereIsRoom(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := plainCircuit(t)
		c.do(func() { c.line.Connect(time.Now()); c.line.Save(true); c.line.Receive(make([]byte, dcp.MaxTypeAhead)) })
		if synctest.Wait(); len(c.room) > 0 {
			t.Fatal("a line with no room wakes its reader, which would spin")
		}

		c = plainCircuit(t)
		far, _ := plugIn(c, nil)
		const messages = dcp.MaxTypeAhead
		var sender sync.WaitGroup
		sender.Go(func() { _, _ = far.Write(bytes.Repeat([]byte("x\r"), messages)) })
		for got := uint64(dcp.MaxInput); got <= messages; got += dcp.MaxInput {
			if synctest.Wait(); c.stations[0].status().Input != dcp.MaxInput {
				t.Fatalf("on the way to %d messages: %+v", got, c.stations[0].status())
			}
			c.do(func() { c.stations[0].Confirm(got) })
		}
		sender.Wait()
	})
}

func TestAWriteThatFailsGivesItsReason(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, failure := plainCircuit(t), make(chan error)
		_, ended := plugIn(c, failure)
		queueOutput(t, c)
		failure <- syscall.ETIMEDOUT
		if err := <-ended; !errors.Is(err, syscall.ETIMEDOUT) {
			t.Errorf("the connection ended with %v", err)
		}
	})
}

func TestALateFailureLeavesTheNextConnectionAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, failure := plainCircuit(t), make(chan error)
		far, ended := plugIn(c, failure)
		queueOutput(t, c)
		far.Close()
		if err := <-ended; err == nil {
			t.Error("the first connection ended with no cause")
		}
		plugIn(c, nil)
		failure <- net.ErrClosed
		if synctest.Wait(); !c.stations[0].status().Ready {
			t.Errorf("%+v", c.stations[0].status())
		}
	})
}

func TestCallsThatDeliverNothingComeAtGrowingPauses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network, diagnostics := ndl.Compile("s", []byte(`REQUEST GET: RECEIVE (NULL) TEXT [CR]. TERMINATE NORMAL.
			REQUEST PUT: TRANSMIT TEXT. RECEIVE (NULL) ACK [LOSSOFCARRIER:1]. TERMINATE NORMAL. 1: TERMINATE NOINPUT.
			TERMINAL T: CODE = ASC67. MODE = CONTENTION. REQUEST = GET:RECEIVE, PUT:TRANSMIT.
			STATION S: TERMINAL = T. LINE L: TYPE = REMOTE. PHONE = 1. STATION = S.`))
		if network == nil {
			t.Fatal(diagnostics.Errors())
		}
		wires := memnet.New(1)
		peer, err := wires.Host("peer").Listen("tcp", ":1")
		if err != nil {
			t.Fatal(err)
		}
		defer peer.Close()
		server := &Server{network: wires.Host("node"), tap: new(tap.Tap), sink: func(*api.Report) {}}
		c := server.newCircuit(network.Lines[0], identity{settings: settings{Dial: "tcp://peer:1"}})
		defer c.close(net.ErrClosed)
		go c.connect()
		queueOutput(t, c)
		queueOutput(t, c)

		var pauses []int
		for call, last := 0, time.Now(); call < 10; call++ {
			conn, err := peer.Accept()
			if err != nil {
				t.Fatal(err)
			}
			pauses = append(pauses, int(time.Since(last)/time.Second))
			if _, _ = conn.Read(make([]byte, 16)); call == 7 {
				_, _ = conn.Write([]byte{0x06}) // ACK
				time.Sleep(time.Second)
			}
			conn.Close()
			last = time.Now()
		}
		if want := []int{0, 1, 2, 4, 8, 16, 32, 32, 1, 1}; !slices.Equal(pauses, want) {
			t.Errorf("the pauses were %v s, not %v", pauses, want)
		}
	})
}
