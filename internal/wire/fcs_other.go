//go:build !amd64 || purego

package wire

func fcsUpdate(remainder uint16, p []byte) uint16 { return fcsSliced(remainder, p) }
