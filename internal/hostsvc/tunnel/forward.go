package tunnel

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/port"
	"github.com/openbna/bna/internal/portstream/splice"
)

// acceptPause follows a failure to accept, such as a shortage of descriptors.
const acceptPause = 200 * time.Millisecond

func (f forward) slowToOpen() bool {
	address, _ := parseAddress("LISTEN", f.Listen)
	host, _, _ := net.SplitHostPort(address.Target)
	_, err := netip.ParseAddr(host)
	return err != nil && host != "" && !address.Loopback()
}

func (forward) isStale(*entrance, func(string) bool) bool { return false }

func (f forward) ends(name string) (from, to string) {
	return f.Listen, fmt.Sprintf("%s at %s, as %s", cmp.Or(f.Title, name), f.Host, f.usercode())
}

func (f forward) open(t *tunnel) (*entrance, error) {
	address, _ := parseAddress("LISTEN", f.Listen)
	listener, err := t.Network.Listen(string(address.Medium), address.Target)
	if err != nil {
		return nil, err
	}
	t.workers.Go(func() {
		for t.life.Err() == nil {
			switch conn, err := listener.Accept(); {
			case errors.Is(err, net.ErrClosed):
				return
			case err != nil:
				t.complain(port.Peer{}, err)
				time.Sleep(acceptPause)
			default:
				local := splice.Socket(conn)
				t.carry(port.Peer{}, f.limit(), func(ctx context.Context) error { return f.serve(ctx, t, local) }, func(error) { local.Reset() })
			}
		}
	})
	if _, _, err := net.SplitHostPort(listener.Addr().String()); err == nil {
		address.Target = listener.Addr().String()
	}
	return &entrance{close: func() { _ = listener.Close() }, address: address.String()}, nil
}

func (f forward) serve(ctx context.Context, t *tunnel, local splice.Local) error {
	file := port.Attributes{Title: cmp.Or(f.Title, t.name), MyName: splice.Name, Security: port.Public}
	if f.YourUsercode != "" {
		file.Security = port.Private
	}
	opening, cancel := context.WithTimeout(ctx, splice.OpenTimeout)
	defer cancel()
	subport, err := t.Ports.Dial(opening, port.User(caller.Identity{Usercode: f.usercode()}), file,
		port.SubfileAttributes{Host: f.Host, YourUsercode: f.YourUsercode, Compression: f.Compression}, port.Available)
	switch {
	case err == nil:
		return splice.Join(ctx, local, t.dialogOf(subport))
	case errors.Is(err, port.ErrNoFileFound):
		err = fmt.Errorf("host %s offers no %s, or none that admits the usercode %s", f.Host, file.Title, f.usercode())
	case errors.Is(err, context.DeadlineExceeded):
		err = fmt.Errorf("host %s has not answered in %v", f.Host, splice.OpenTimeout)
	}
	local.Reset()
	return err
}
