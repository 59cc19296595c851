package terminal

import (
	"bytes"
	"context"
	"net"
	"sync"
)

const (
	// maxTyped is how much is read from a terminal ahead of its program.
	maxTyped  = 64 << 10
	pieceSize = 1024
)

// call is a terminal's connection. It is read from the start, so that one that
// hangs up while it waits makes room for the next.
type call struct {
	net.Conn
	life   context.Context
	hangUp context.CancelFunc

	mu      sync.Mutex
	changed sync.Cond
	typed   bytes.Buffer
	ended   bool
}

func newCall(ctx context.Context, conn net.Conn) *call {
	c := &call{Conn: conn}
	c.changed.L = &c.mu
	c.life, c.hangUp = context.WithCancel(ctx)
	context.AfterFunc(c.life, func() {
		conn.Close()
		c.add(nil, true)
	})
	return c
}

func (c *call) listen() {
	piece := make([]byte, pieceSize)
	for more := true; more; {
		n, err := c.Conn.Read(piece)
		more = c.add(piece[:n], err != nil)
	}
}

// add takes what was typed, waits until there is room for more, and reports
// whether more may come.
func (c *call) add(data []byte, last bool) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.typed.Write(data)
	c.ended = c.ended || last
	c.changed.Broadcast()
	for c.typed.Len() >= maxTyped && !c.ended {
		c.changed.Wait()
	}
	return !c.ended
}

func (c *call) gone() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.ended || c.life.Err() != nil
}

func (c *call) Read(into []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.typed.Len() == 0 && !c.ended {
		c.changed.Wait()
	}
	c.changed.Broadcast()
	return c.typed.Read(into) // io.EOF if it is empty
}

// Break does nothing: a plain connection has no way to carry one.
func (*call) Break() error { return nil }

func (c *call) Close() error {
	c.hangUp()
	return nil
}
