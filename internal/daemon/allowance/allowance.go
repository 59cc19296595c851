// Package allowance bounds what one user's gRPC calls cost the daemon: the calls
// in progress, and the responses that the user's programs have not read.
//
// gRPC queues a unary response of any size and lets its handler return, so the
// daemon cannot wait for a reader. A response is therefore charged to its user
// from when it is encoded until gRPC frees its buffer (response.go).
package allowance

import (
	"context"
	"sync"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/stats"
	"google.golang.org/grpc/status"
	"google.golang.org/grpc/tap"

	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/wakeup"
)

// The limits on all the connections of one user together.
const (
	// MaxCalls bounds the calls in progress, streams included.
	MaxCalls = 4096
	// MaxPrivilegedCalls is that bound for root and the daemon's account.
	MaxPrivilegedCalls = 16384
	// MaxReserved is the unread bytes from which Reserve waits.
	MaxReserved = 8 << 20
	// MaxUnread is the unread bytes from which new calls are refused.
	MaxUnread = 32 << 20
)

// Ledger holds the accounts of a daemon's users. Accounts are never forgotten:
// there are no more of them than Unix accounts and certificates.
type Ledger struct {
	identify func(context.Context) (caller.Identity, error)

	mu       sync.Mutex
	accounts map[user]*account
}

// user tells root from a certificate that names root.
type user struct {
	usercode   string
	privileged bool
}

type account struct {
	maxCalls int
	turn     chan struct{} // held by the first of those who wait in Reserve
	freed    chan struct{}

	mu            sync.Mutex // also guards the account's connections and charges
	calls, unread int
}

// connection is the part of an account that one connection's end frees.
type connection struct {
	*account
	owed  int
	ended bool
}

type (
	connectionKey struct{}
	chargeKey     struct{}
)

// NewLedger returns a ledger that learns a connection's user from identify.
func NewLedger(identify func(context.Context) (caller.Identity, error)) *Ledger {
	return &Ledger{identify: identify, accounts: map[user]*account{}}
}

// ServerOptions make a gRPC server keep to the ledger's limits.
func (l *Ledger) ServerOptions() []grpc.ServerOption {
	return []grpc.ServerOption{
		grpc.StatsHandler(connections{l}),
		grpc.InTapHandle(admit),
		grpc.ChainUnaryInterceptor(chargeResponse),
		grpc.ForceServerCodecV2(newCodec()),
	}
}

// connections follows the beginning and the end of each connection.
type connections struct{ *Ledger }

func (l connections) TagConn(ctx context.Context, _ *stats.ConnTagInfo) context.Context {
	id, _ := l.identify(ctx) // those with no identity share an account, and their calls fail
	key := user{id.Usercode, id.Privileged}
	l.mu.Lock()
	defer l.mu.Unlock()
	a := l.accounts[key]
	if a == nil {
		a = &account{maxCalls: MaxCalls, turn: make(chan struct{}, 1), freed: make(chan struct{}, 1)}
		if id.Privileged {
			a.maxCalls = MaxPrivilegedCalls
		}
		l.accounts[key] = a
	}
	return context.WithValue(ctx, connectionKey{}, &connection{account: a})
}

func (connections) HandleConn(ctx context.Context, event stats.ConnStats) {
	if _, ended := event.(*stats.ConnEnd); ended {
		c := ctx.Value(connectionKey{}).(*connection)
		c.mu.Lock()
		defer c.mu.Unlock()
		c.add(-c.owed)
		c.ended = true
	}
}

func (connections) TagRPC(ctx context.Context, _ *stats.RPCTagInfo) context.Context { return ctx }

func (connections) HandleRPC(context.Context, stats.RPCStats) {}

func (c *connection) add(bytes int) {
	if c.ended {
		return
	}
	c.owed += bytes
	if c.unread += bytes; bytes < 0 {
		wakeup.Send(c.freed)
	}
}

// admit runs before a call has a goroutine, or any of its request has been read.
func admit(ctx context.Context, _ *tap.Info) (context.Context, error) {
	c := ctx.Value(connectionKey{}).(*connection)
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.calls >= c.maxCalls:
		return ctx, status.Errorf(codes.ResourceExhausted, "one user may have at most %d gRPC calls in progress", c.maxCalls)
	case c.unread >= MaxUnread:
		return ctx, status.Errorf(codes.ResourceExhausted, "this user's programs have left %d MiB of responses unread, which is the limit", MaxUnread>>20)
	}
	c.calls++
	context.AfterFunc(ctx, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.calls--
	})
	return ctx, nil
}

// Reserve waits until the user of a unary call has room for a response of size
// bytes, and holds that room until the call has its response or Release is
// called. It does nothing for a call that did not come by gRPC.
func Reserve(ctx context.Context, size int) error {
	c, ok := ctx.Value(chargeKey{}).(*charge)
	if !ok {
		return nil
	}
	select {
	case c.turn <- struct{}{}:
		defer func() { <-c.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	for !c.trySet(size) {
		select {
		case <-c.freed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

// Release gives up what Reserve holds.
func Release(ctx context.Context) {
	if c, ok := ctx.Value(chargeKey{}).(*charge); ok {
		c.set(0)
	}
}
