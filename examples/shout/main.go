// Command shout is the smallest use of a port file: one copy answers a message in
// capitals, and another asks it. Each finds its daemon by $BNA_SOCKET.
//
//	go run ./examples/shout A          (at host B)
//	go run ./examples/shout B hello    (at host A)
package main

import (
	"bytes"
	"context"
	"fmt"
	"log"
	"os"
	"strings"

	"github.com/openbna/bna/client"
)

func main() {
	if len(os.Args) < 2 {
		log.Fatal("usage: shout HOST [TEXT]")
	}
	if err := shout(context.Background(), os.Args[1], strings.Join(os.Args[2:], " ")); err != nil {
		log.Fatal(err)
	}
}

// shout asks the host to repeat the text. With no text, it answers that host.
func shout(ctx context.Context, host, text string) error {
	c, err := client.Connect("") // the daemon of this machine
	if err != nil {
		return err
	}
	defer c.Close()
	port, err := c.OpenPort(ctx, client.PortAttributes{Title: "SHOUT", Host: host}, client.Wait)
	if err != nil {
		return err
	}
	defer port.Abort() // does nothing after Close
	if text != "" {
		if err := port.Write(ctx, []byte(text)); err != nil {
			return err
		}
	}
	message, err := port.Read(ctx)
	if err != nil {
		return err
	}
	fmt.Printf("%s says %q\n", host, message)
	if text == "" {
		if err := port.Write(ctx, bytes.ToUpper(message)); err != nil {
			return err
		}
	}
	return port.Close(ctx) // nil means that all was acknowledged
}
