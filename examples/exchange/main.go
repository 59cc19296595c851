// Command exchange is the BNA manual's first sample program: two programs open a
// port file, and trade one message each way.
//
//	go run ./examples/exchange -socket SOCKET_OF_A -host B -answer
//	go run ./examples/exchange -socket SOCKET_OF_B -host A
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"log"
	"os"

	"github.com/openbna/bna/client"
)

func main() {
	socket := flag.String("socket", "", "the daemon's socket")
	host := flag.String("host", "", "where the other program runs (default this host)")
	answering := flag.Bool("answer", false, "be the program that reads first")
	flag.Parse()

	c, err := client.Connect(*socket)
	if err != nil {
		log.Fatal(err)
	}
	program := ask
	if *answering {
		program = answer
	}
	if err := program(context.Background(), c, *host, os.Stdout); err != nil {
		log.Fatal(err)
	}
}

// ask writes, and then reads.
func ask(ctx context.Context, c *client.Client, host string, out io.Writer) error {
	ken, err := c.OpenPort(ctx, client.PortAttributes{Title: "KEN", Host: host, MaxRecordSize: 8}, client.Wait)
	if err != nil {
		return err
	}
	defer ken.Abort()
	if err := ken.Write(ctx, []byte("MESSAGE1")); err != nil {
		return err
	}
	record, err := ken.Read(ctx)
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "read %q\n", record)
	return ken.Close(ctx)
}

// answer is the complementary program.
func answer(ctx context.Context, c *client.Client, host string, out io.Writer) error {
	ken, err := c.OpenPort(ctx, client.PortAttributes{Title: "KEN", Host: host, MaxRecordSize: 8}, client.Wait)
	if err != nil {
		return err
	}
	defer ken.Abort()
	record, err := ken.Read(ctx)
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "read %q\n", record)
	if err := ken.Write(ctx, []byte("MESSAGE2")); err != nil {
		return err
	}
	return ken.Close(ctx)
}
