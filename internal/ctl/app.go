package ctl

import (
	"bytes"
	"encoding/json"
	"io"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/openbna/bna/client"
)

// app is what every command shares: the global flags, the standard streams and
// the connection to the daemon.
type app struct {
	socket string
	json   bool

	stdin          io.Reader
	stdout, stderr io.Writer

	client *client.Client
}

func (a *app) addFlags(root *cobra.Command) {
	flags := root.PersistentFlags()
	flags.StringVar(&a.socket, "socket", "", "the daemon's Unix socket `PATH` (default $BNA_SOCKET, or where bnad listens by default)")
	flags.BoolVar(&a.json, "json", false, "print responses as JSON")
}

// connect returns the connection to the daemon, which Main closes.
func (a *app) connect() (*client.Client, error) {
	if a.client != nil {
		return a.client, nil
	}
	var err error
	a.client, err = client.Connect(a.socket)
	return a.client, err
}

func (a *app) disconnect() {
	if a.client != nil {
		_ = a.client.Close()
		a.client = nil
	}
}

// printJSON prints a message on one line, zero values included.
func (a *app) printJSON(message proto.Message) error {
	text, err := protojson.MarshalOptions{EmitDefaultValues: true}.Marshal(message)
	if err != nil {
		return err
	}
	var line bytes.Buffer
	if err := json.Compact(&line, text); err != nil {
		return err
	}
	_, err = a.stdout.Write(append(line.Bytes(), '\n'))
	return err
}
