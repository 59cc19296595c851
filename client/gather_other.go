//go:build !linux

package client

import "syscall"

// writeBoth leaves the second piece to its caller, since Go does not have writev on every Unix.
func writeBoth(fd uintptr, first, _ []byte) int {
	n, _ := syscall.Write(int(fd), first)
	return max(n, 0)
}
