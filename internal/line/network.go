package line

import (
	"context"
	"errors"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"syscall"
	"time"
)

// Network is where lines get their sockets. The networks are named "tcp",
// "udp" and "unix", as in package net.
type Network interface {
	Dial(ctx context.Context, network, address string) (net.Conn, error)
	Listen(network, address string) (net.Listener, error)
	ListenPacket(address string) (PacketConn, error)
}

// PacketConn is the part of *net.UDPConn that a listener uses.
type PacketConn interface {
	ReadFromUDPAddrPort(p []byte) (int, netip.AddrPort, error)
	WriteToUDPAddrPort(p []byte, to netip.AddrPort) (int, error)
	LocalAddr() net.Addr
	Close() error
}

func (o Options) network() Network {
	if o.Network == nil {
		return systemNetwork{}
	}
	return o.Network
}

// socketBuffer is asked for where the kernel does not size buffers by itself,
// so that a window of frames fits. The kernel may grant less.
const socketBuffer = 2 << 20

type systemNetwork struct{}

func (systemNetwork) Dial(ctx context.Context, network, address string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, network, address)
	if udp, ok := conn.(*net.UDPConn); ok {
		widen(udp)
	}
	return conn, err
}

func (systemNetwork) Listen(network, address string) (net.Listener, error) {
	if network == "unix" {
		return listenUnix(address)
	}
	var c net.ListenConfig
	c.SetMultipathTCP(false) // older kernels cannot limit its unsent bytes
	return c.Listen(context.Background(), network, address)
}

func (systemNetwork) ListenPacket(address string) (PacketConn, error) {
	conn, err := net.ListenPacket("udp", address)
	if err != nil {
		return nil, err
	}
	udp := conn.(*net.UDPConn)
	widen(udp)
	return udp, nil
}

func widen(conn *net.UDPConn) {
	_ = conn.SetReadBuffer(socketBuffer)
	_ = conn.SetWriteBuffer(chunkSize) // macOS sends no datagram longer than this
}

// listenUnix makes a socket that only this account can use, or also the group
// of a set-group-ID folder, which an operator makes in order to share.
func listenUnix(path string) (net.Listener, error) {
	if err := RemoveStaleSocket(path); err != nil {
		return nil, err
	}
	mode := fs.FileMode(0o600)
	if folder, err := os.Stat(filepath.Dir(path)); err == nil && folder.Mode()&fs.ModeSetgid != 0 {
		mode = 0o660
	}
	// Linux gives the file the mode of the unbound socket, which leaves no
	// moment in which others could connect.
	c := net.ListenConfig{Control: func(_, _ string, socket syscall.RawConn) error {
		return socket.Control(func(fd uintptr) { _ = syscall.Fchmod(int(fd), uint32(mode)) })
	}}
	listener, err := c.Listen(context.Background(), "unix", path)
	if err != nil {
		return nil, err
	}
	if err := os.Chmod(path, mode); err != nil {
		listener.Close()
		return nil, err
	}
	return listener, nil
}

// ErrNotSocket says that another kind of file has a socket's name.
var ErrNotSocket = errors.New("a file that is not a socket has that name; remove it, or choose another")

// RemoveStaleSocket removes the socket that a process left behind when it died, and nothing
// else. It returns syscall.EADDRINUSE if the socket may still have a listener.
func RemoveStaleSocket(path string) error {
	info, err := os.Lstat(path)
	if err != nil {
		return nil //nolint:nilerr // nothing is in the way, or listening will say what is
	}
	if info.Mode().Type() != fs.ModeSocket {
		return ErrNotSocket
	}
	switch conn, err := net.DialTimeout("unix", path, time.Second); {
	case errors.Is(err, syscall.ECONNREFUSED):
		return os.Remove(path)
	case errors.Is(err, fs.ErrPermission):
		return err
	case err == nil:
		conn.Close()
	}
	return syscall.EADDRINUSE
}
