package logicalio

import (
	"context"

	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/files/transfer"
	"github.com/openbna/bna/internal/hostsvc"
	"github.com/openbna/bna/internal/hostsvc/odt"
	"github.com/openbna/bna/internal/hostsvc/pack"
	"github.com/openbna/bna/internal/wire"
)

// loader reads the files of commands that LOAD names in packs.
type loader struct{ manager *hostsvc.Manager }

// readFile returns the file HOST:PACK/title for LOAD, if it has at most limit bytes.
func (h loader) readFile(ctx context.Context, id caller.Identity, name string, limit int) (data []byte, err error) {
	place := transfer.Parse(name)
	if err = odt.CheckNotChained(ctx, id); err == nil {
		data, err = h.readByDialog(ctx, id, place, limit+1)
	} else if wire.FoldName(place.Host) == wire.FoldName(h.manager.HostName()) {
		data, err = h.readOwnPack(id, place.Path, limit+1)
	}
	if len(data) > limit {
		return nil, fault.New(fault.Limit, "it is larger than the limit of %d bytes", limit)
	}
	return data, err
}

func (h loader) readByDialog(ctx context.Context, id caller.Identity, place transfer.Place, count int) (data []byte, err error) {
	session, err := Dialer(h.manager, id)(ctx, place.Host)
	if err != nil {
		return nil, err
	}
	defer session.Close()
	if _, err := session.Open(&hostpb.FileRequest_Open{Title: place.Path}); err != nil {
		return nil, err
	}
	err = session.Read(0, int64(count), func(piece []byte) error {
		data = append(data, piece...)
		return nil
	})
	return data, err
}

// readOwnPack reads for a user of another host, for whom this one opens no dialog.
func (h loader) readOwnPack(id caller.Identity, text string, count int) ([]byte, error) {
	cfg := h.manager.Config()
	if _, err := hostsvc.Allowed(cfg, id, config.ServiceFiles); err != nil {
		return nil, err
	}
	title, err := pack.ParseTitle(text)
	if err != nil {
		return nil, err
	}
	root, err := pack.Open(cfg, id, title.Pack, config.ReadOnly)
	if err != nil {
		return nil, err
	}
	defer root.Close()
	data, err := pack.ReadFront(root, title.Name, count)
	return data, fault.Of(text, err)
}
