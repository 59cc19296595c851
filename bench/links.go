package main

import (
	"bufio"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/openbna/bna/client"
)

// link carries messages between the two clients.
type link interface {
	send(message []byte) error
	// receive returns a message that is valid until the next receive.
	receive() ([]byte, error)
}

// connect returns one client's ends of the job's links.
func (j job) connect(ctx context.Context) ([]link, error) {
	switch j.System {
	case bna:
		return j.connectBNA(ctx)
	case natsLeaf:
		return j.connectNATS(ctx)
	}
	return j.connectTCP(ctx)
}

type subfileLink struct {
	ctx     context.Context
	subfile *client.Subfile
	buffer  []byte
}

func (l subfileLink) send(message []byte) error { return l.subfile.Write(l.ctx, message) }

func (l subfileLink) receive() ([]byte, error) {
	n, err := l.subfile.ReadInto(l.ctx, l.buffer)
	return l.buffer[:n], err
}

func (j job) connectBNA(ctx context.Context) ([]link, error) {
	c, err := client.Connect(j.Address)
	if err != nil {
		return nil, err
	}
	attributes := client.PortAttributes{Title: j.Name, Host: "C", MaxSubfiles: j.Links}
	if j.Far {
		attributes.Host = client.AnyHost
	}
	port, err := c.NewPort(ctx, attributes)
	if err != nil {
		return nil, err
	}
	var links []link
	for i := range j.Links {
		links = append(links, subfileLink{ctx, port.Subfile(i + 1), make([]byte, j.Size)})
	}
	return links, port.Open(ctx, client.Wait)
}

type natsLink struct {
	conn         *nats.Conn
	subject      string
	subscription *nats.Subscription
}

func (l natsLink) send(message []byte) error { return l.conn.Publish(l.subject, message) }

func (l natsLink) receive() ([]byte, error) {
	message, err := l.subscription.NextMsg(time.Minute)
	if err != nil {
		return nil, err
	}
	return message.Data, nil
}

func (j job) connectNATS(ctx context.Context) ([]link, error) {
	conn, err := nats.Connect(j.Address)
	if err != nil {
		return nil, err
	}
	var links []link
	for i := range j.Links {
		subscription, err := conn.SubscribeSync(fmt.Sprintf("%s.%d.%t", j.Name, i, j.Far))
		if err != nil {
			return nil, err
		}
		links = append(links, natsLink{conn, fmt.Sprintf("%s.%d.%t", j.Name, i, !j.Far), subscription})
	}
	// Subscriptions spread in order, so an answer shows that all are in place.
	if j.Far {
		_, err = conn.Subscribe(j.Name, func(m *nats.Msg) { _ = m.Respond(nil) })
		return links, err
	}
	return links, persist(ctx, func() error {
		_, err := conn.Request(j.Name, nil, time.Second)
		return err
	})
}

// tcpLink puts a length before each message.
type tcpLink struct {
	conn    net.Conn
	reader  *bufio.Reader
	in, out []byte
}

func (l *tcpLink) send(message []byte) error {
	l.out = append(binary.BigEndian.AppendUint16(l.out[:0], uint16(len(message))), message...)
	_, err := l.conn.Write(l.out)
	return err
}

func (l *tcpLink) receive() ([]byte, error) {
	if _, err := io.ReadFull(l.reader, l.in[:2]); err != nil {
		return nil, err
	}
	message := l.in[:binary.BigEndian.Uint16(l.in)]
	_, err := io.ReadFull(l.reader, message)
	return message, err
}

func (j job) connectTCP(ctx context.Context) ([]link, error) {
	connect := func() (net.Conn, error) { return dial(ctx, j.Address) }
	if j.Far {
		listener, err := net.Listen("tcp", j.Address)
		if err != nil {
			return nil, err
		}
		defer listener.Close()
		connect = listener.Accept
	}
	conn, err := connect()
	if err != nil {
		return nil, err
	}
	return []link{&tcpLink{conn: conn, reader: bufio.NewReader(conn), in: make([]byte, 1<<16)}}, nil
}
