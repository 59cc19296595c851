// Command contest is the BNA manual's second sample program. A master offers five
// subfiles, waits for three companions, and broadcasts a request. The first to
// answer wins.
//
//	go run ./examples/contest -socket SOCKET_OF_B -host A -master
//	go run ./examples/contest -socket SOCKET_OF_A -host B          (three times)
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"log"
	"os"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/client"
)

const quorum = 3

func main() {
	socket := flag.String("socket", "", "the daemon's socket")
	host := flag.String("host", "", "where the other side runs (default this host)")
	isMaster := flag.Bool("master", false, "hold the contest")
	flag.Parse()

	c, err := client.Connect(*socket)
	if err != nil {
		log.Fatal(err)
	}
	program := companion
	if *isMaster {
		program = master
	}
	if err := program(context.Background(), c, *host, os.Stdout); err != nil {
		log.Fatal(err)
	}
}

func master(ctx context.Context, c *client.Client, host string, out io.Writer) error {
	path, err := c.NewPort(ctx, client.PortAttributes{
		Title: "PATH", MaxSubfiles: 5, MyName: "MASTER", YourName: "COMPANION", Host: host,
	})
	if err != nil {
		return err
	}
	defer path.Release()
	if err := path.Open(ctx, client.Offer); err != nil {
		return err
	}
	for open := map[*client.Subfile]bool{}; len(open) < quorum; {
		subfile, status, err := path.NextChange(ctx)
		if err != nil {
			return err
		}
		delete(open, subfile)
		if status.GetState() == api.FileState_FILE_STATE_OPENED {
			open[subfile] = true
		}
	}

	if err := path.Broadcast(ctx, []byte("SEND ME A MESSAGE")); err != nil {
		return err
	}
	winner, _, err := path.Read(ctx)
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "subfile %d wins\n", winner.Index())
	if err := winner.Write(ctx, []byte("YOU WIN")); err != nil {
		return err
	}
	if err := winner.Close(ctx); err != nil {
		return err
	}
	if err := path.Broadcast(ctx, []byte("YOU LOSE")); err != nil {
		return err
	}
	// The losers' entries are unread, so they see an abort after "YOU LOSE".
	return path.Close(ctx)
}

func companion(ctx context.Context, c *client.Client, host string, out io.Writer) error {
	path, err := c.OpenPort(ctx, client.PortAttributes{
		Title: "PATH", MyName: "COMPANION", YourName: "MASTER", Host: host,
	}, client.Wait)
	if err != nil {
		return err
	}
	// Whether its entry was read no longer matters once it has the verdict.
	defer path.Close(ctx)
	if _, err := path.Read(ctx); err != nil {
		return err
	}
	// A slow entry may find the contest over. The verdict can still be read.
	_ = path.Write(ctx, []byte("HERE IT IS"))
	verdict, err := path.Read(ctx)
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "%q\n", verdict)
	return nil
}
