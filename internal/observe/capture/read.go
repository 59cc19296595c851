package capture

import (
	"bufio"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"iter"
	"strings"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/openbna/bna/api"
)

const (
	// maxSnapshot is the longest packet that tcpdump saves.
	maxSnapshot = 256 << 10
	// maxRecord bounds a packet of a pcapng file, with the blocks that come before it.
	maxRecord = 16 << 20
	// maxDescribed bounds the interfaces and host names of a pcapng file.
	maxDescribed = 16 << 20
	// These are charged besides the text of each, for the memory that describes it.
	interfaceCost, nameCost = 256, 64
)

// record is one packet of a file.
type record struct {
	gopacket.CaptureInfo
	data          []byte
	linkType      layers.LinkType
	interfaceName string
	dropped       uint64
}

// Read yields the frames of a file from bnactl capture, or the XOT packets of one from
// tcpdump or Wireshark. The file is pcapng or pcap, and may be compressed with gzip. Read
// ends after yielding an error.
func Read(r io.Reader) iter.Seq2[*api.CapturedFrame, error] {
	return func(yield func(*api.CapturedFrame, error) bool) {
		next, err := openFile(bufio.NewReader(r))
		streams := newXOTStreams()
		for number, more := 1, err == nil; more; number++ {
			var frames []*api.CapturedFrame
			frames, err = readFrames(next, streams)
			if more = err == nil; !more {
				frames, err = streams.finish(), explainEnd(err, number, streams)
			}
			for _, frame := range frames {
				if !yield(frame, nil) {
					return
				}
			}
		}
		if err != nil {
			yield(nil, err)
		}
	}
}

func explainEnd(err error, number int, streams *xotStreams) error {
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF):
		return fmt.Errorf("the file is cut short in frame %d", number)
	case !errors.Is(err, io.EOF):
		return fmt.Errorf("frame %d: %w", number, err)
	case streams.examined > 0 && streams.found == 0:
		return fmt.Errorf("none of its %d packets is XOT: that is TCP on port %d, or on any port from the start of a call", streams.examined, xotPort)
	}
	return nil
}

func openFile(r *bufio.Reader) (next func() (record, error), err error) {
	start, err := r.Peek(4)
	if len(start) == 4 && string(start[:2]) == "\x1F\x8B" {
		unzipped, zipErr := gzip.NewReader(r)
		if zipErr != nil {
			return nil, fmt.Errorf("the file's header is damaged: %w", zipErr)
		}
		r = bufio.NewReader(unzipped)
		start, err = r.Peek(4)
	}
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	switch string(start) {
	case "":
		return nil, errors.New("the file is empty")
	case "\xD4\xC3\xB2\xA1", "\xA1\xB2\xC3\xD4", "\x4D\x3C\xB2\xA1", "\xA1\xB2\x3C\x4D":
		next, err = openPcap(r)
	case "\n\r\r\n":
		next, err = openPcapng(r)
	default:
		return nil, errors.New("the file is not pcapng or pcap; bnactl capture -w and tcpdump -w write those")
	}
	if err != nil {
		return nil, fmt.Errorf("the file's header is damaged: %w", err)
	}
	return next, nil
}

func openPcap(r io.Reader) (func() (record, error), error) {
	file, err := pcapgo.NewReader(r)
	if err != nil {
		return nil, err
	}
	file.SetSnaplen(maxSnapshot) // the file's own could ask for any amount of memory
	return func() (record, error) {
		data, info, err := file.ReadPacketData()
		if errors.Is(err, io.EOF) && info.CaptureLength > 0 {
			err = io.ErrUnexpectedEOF
		}
		return record{CaptureInfo: info, data: data, linkType: file.LinkType()}, err
	}, nil
}

// recordSource is what pcapgo reads a pcapng file from. It bounds each record, since pcapgo
// believes the file's lengths. It keeps its error, since pcapgo takes a gzip stream that
// breaks off between two blocks for a whole file.
type recordSource struct {
	file io.Reader
	left int
	err  error
}

func (s *recordSource) Read(p []byte) (n int, err error) {
	if s.left <= 0 {
		s.err = fmt.Errorf("it is damaged, or longer than the limit of %d MiB", maxRecord>>20)
		return 0, s.err
	}
	n, s.err = s.file.Read(p[:min(len(p), s.left)])
	s.left -= n
	return n, s.err
}

// descriptions counts the interfaces and host names of a pcapng file, all of which pcapgo
// keeps. A new section does not begin a new count, since pcapgo only writes over the old ones.
type descriptions struct {
	file              *pcapgo.NgReader
	interfaces, names int // that have been counted in this section
	size              int
}

func (d *descriptions) count() {
	for ; d.interfaces < d.file.NInterfaces(); d.interfaces++ {
		i, _ := d.file.Interface(d.interfaces) // it is in range
		d.size += interfaceCost + len(i.Name) + len(i.Comment) + len(i.Description) + len(i.Filter) + len(i.OS)
	}
	for ; d.names < d.file.NNames(); d.names++ {
		host, _ := d.file.Name(d.names) // it is in range
		d.size += nameCost
		for _, name := range host.Names {
			d.size += nameCost + len(name)
		}
	}
}

func (d *descriptions) endSection([]pcapgo.NgInterface, pcapgo.NgSectionInfo) {
	d.count()
	d.interfaces, d.names = 0, 0
}

func openPcapng(r io.Reader) (func() (record, error), error) {
	records := &recordSource{file: r, left: maxRecord}
	described := new(descriptions)
	file, err := pcapgo.NewNgReader(records, pcapgo.NgReaderOptions{WantMixedLinkType: true, SectionEndCallback: described.endSection})
	described.file = file
	return func() (record, error) {
		records.left = maxRecord
		data, info, options, err := file.ReadPacketDataWithOptions()
		if err != nil {
			if records.err != nil && !errors.Is(records.err, io.EOF) {
				err = records.err
			}
			return record{}, err
		}
		if described.count(); described.size > maxDescribed {
			return record{}, fmt.Errorf("the interfaces and host names before it pass the limit of %d MiB", maxDescribed>>20)
		}
		source, err := file.Interface(info.InterfaceIndex)
		read := record{CaptureInfo: info, data: data, linkType: source.LinkType, interfaceName: source.Name}
		if options.DropCount != nil {
			read.dropped = *options.DropCount
		}
		return read, err
	}, err
}

// readFrames returns the frames that the file's next packet completes.
func readFrames(next func() (record, error), streams *xotStreams) ([]*api.CapturedFrame, error) {
	r, err := next()
	switch {
	case err != nil:
		return nil, err
	case r.linkType != linkTypeExportedPDU:
		return streams.add(r)
	case r.CaptureLength < r.Length:
		return nil, r.truncated()
	}
	frame, err := parsePDU(r.data)
	if err != nil {
		return nil, err
	}
	frame.Station, frame.Time, frame.Dropped = strings.ToValidUTF8(r.interfaceName, "?"), timeOf(r.Timestamp), r.dropped
	return []*api.CapturedFrame{frame}, nil
}

// timeOf returns nil for a time outside the years 1 to 9999, which JSON cannot hold.
func timeOf(t time.Time) *timestamppb.Timestamp {
	if stamp := timestamppb.New(t); stamp.IsValid() {
		return stamp
	}
	return nil
}

func (r record) truncated() error {
	return fmt.Errorf("only %d of its %d bytes were saved", r.CaptureLength, r.Length)
}
