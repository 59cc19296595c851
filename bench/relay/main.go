// Command relay copies each TCP connection on its first address to its second.
// It reads into a buffer, as any relay that looks at its data must.
package main

import (
	"io"
	"log"
	"net"
	"os"
	"time"
)

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: relay LISTEN NEXT")
	}
	listener, err := net.Listen("tcp", os.Args[1])
	if err != nil {
		log.Fatal(err)
	}
	for {
		in, err := listener.Accept()
		if err != nil {
			log.Fatal(err)
		}
		out, err := net.Dial("tcp", os.Args[2])
		for ; err != nil; out, err = net.Dial("tcp", os.Args[2]) {
			time.Sleep(20 * time.Millisecond) // the next one is starting
		}
		go pump(in, out)
		go pump(out, in)
	}
}

func pump(to, from net.Conn) {
	_, _ = io.CopyBuffer(struct{ io.Writer }{to}, struct{ io.Reader }{from}, make([]byte, 256<<10))
	_ = to.Close()
}
