package client_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"os"
	"path/filepath"

	"go.uber.org/zap"

	"github.com/openbna/bna/client"
	"github.com/openbna/bna/internal/daemon"
)

// connectToNewNode stands in for client.Connect("") and a running bnad.
func connectToNewNode() (c *client.Client, stop func()) {
	dir, err := os.MkdirTemp("", "bna")
	if err != nil {
		log.Fatal(err)
	}
	socket := filepath.Join(dir, "bnad.sock")
	d, err := daemon.Start(context.Background(), daemon.Options{Socket: socket, StateDir: filepath.Join(dir, "state"), Logger: zap.NewNop()})
	if err != nil {
		log.Fatal(err)
	}
	if c, err = client.Connect(socket); err != nil {
		log.Fatal(err)
	}
	return c, func() {
		c.Close()
		d.Close()
		os.RemoveAll(dir)
	}
}

func must(err error) {
	if err != nil {
		panic(err)
	}
}

func ExampleClient_OpenPort() {
	c, stop := connectToNewNode()
	defer stop()
	ctx := context.Background()

	go func() {
		sender, err := c.OpenPort(ctx, client.PortAttributes{Title: "NEWS"}, client.Wait)
		must(err)
		must(sender.Write(ctx, []byte("first")))
		must(sender.Write(ctx, []byte("second")))
		_ = sender.Close(ctx) // nil means that both were delivered
	}()

	receiver, err := c.OpenPort(ctx, client.PortAttributes{Title: "NEWS", Host: client.AnyHost}, client.Wait)
	must(err)
	defer receiver.Close(ctx)
	for {
		message, err := receiver.Read(ctx)
		if errors.Is(err, io.EOF) {
			break
		}
		must(err)
		fmt.Printf("%s\n", message)
	}
	// Output:
	// first
	// second
}

func ExampleClient_NewPort() {
	c, stop := connectToNewNode()
	defer stop()
	ctx := context.Background()

	hub, err := c.NewPort(ctx, client.PortAttributes{Title: "CHAT", MaxSubfiles: 10, MyName: "HUB", YourName: "GUEST"})
	must(err)
	defer hub.Release()
	must(hub.Open(ctx, client.Offer))

	guest, err := c.OpenPort(ctx, client.PortAttributes{Title: "CHAT", MyName: "GUEST"}, client.Available)
	must(err)
	defer guest.Abort()
	must(guest.Write(ctx, []byte("hello")))

	_, message, err := hub.Read(ctx)
	must(err)
	must(hub.Broadcast(ctx, append([]byte("somebody says "), message...)))

	message, err = guest.Read(ctx)
	must(err)
	fmt.Printf("%s\n", message)
	// Output: somebody says hello
}

func ExampleClient_Listen() {
	c, stop := connectToNewNode()
	defer stop()

	listener, err := c.Listen(context.Background(), "WEB")
	must(err)
	defer listener.Close()
	go http.Serve(listener, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { //nolint:errcheck // it ends with the listener
		fmt.Fprintln(w, "you asked for", r.URL.Path)
	}))

	web := http.Client{Transport: &http.Transport{
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return c.Dial(ctx, "", "WEB") // "" is this host
		},
	}}
	response, err := web.Get("http://bna/index")
	must(err)
	defer response.Body.Close()
	_, err = io.Copy(os.Stdout, response.Body)
	must(err)
	// Output: you asked for /index
}
