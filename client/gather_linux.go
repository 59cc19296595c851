package client

import "golang.org/x/sys/unix"

// writeBoth writes as much of two pieces as a socket takes at once, and returns how much that was.
func writeBoth(fd uintptr, first, second []byte) int {
	n, _ := unix.Writev(int(fd), [][]byte{first, second})
	return max(n, 0)
}
