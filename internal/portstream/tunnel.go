package portstream

import "github.com/openbna/bna/api"

// maxChunk keeps a tunnel's gRPC messages well below any receiver's limit.
const maxChunk = 64 << 10

// Tunnel makes a byte stream of either end of the Tunnel call.
type Tunnel struct {
	Stream interface {
		Send(*api.TunnelData) error
		Recv() (*api.TunnelData, error)
	}
	unread []byte
}

func (t *Tunnel) Read(p []byte) (int, error) {
	for len(t.unread) == 0 {
		chunk, err := t.Stream.Recv()
		if err != nil {
			return 0, err
		}
		t.unread = chunk.GetData()
	}
	n := copy(p, t.unread)
	t.unread = t.unread[n:]
	return n, nil
}

func (t *Tunnel) Write(p []byte) (int, error) {
	for sent := 0; sent < len(p); sent += maxChunk {
		if err := t.Stream.Send(&api.TunnelData{Data: p[sent:min(sent+maxChunk, len(p))]}); err != nil {
			return sent, err
		}
	}
	return len(p), nil
}
