package remotefile

import (
	"time"

	"github.com/klauspost/compress/zstd"
)

// Nobody tells a sender how fast its path is, and buffers take the first megabytes
// at once however slow it is. So messages are compressed until the path has shown
// itself to be fast, and again whenever sending has had to wait.
const (
	// A path is slow when a byte takes longer than this to send: under 20 MB/s.
	slowByte = 50 * time.Nanosecond
	// It is judged after each sampleBytes, and is fast after fastAfter bytes with no slow sample.
	sampleBytes, fastAfter = 1 << 20, 32 << 20

	// A message shorter than minCompressed has nothing to gain.
	minCompressed = 128
	// maxExpanded is more than any message holds.
	maxExpanded = 1 << 16
)

// compressor compresses the messages of one direction, while that pays.
type compressor struct {
	encoder *zstd.Encoder
	buffer  []byte

	fastBytes int64 // bytes since the last slow sample
	sampled   int
	waited    time.Duration
}

// compress returns data or its compressed form, which is valid until the next call.
func (s *compressor) compress(data []byte) (_ []byte, compressed bool) {
	if s.fastBytes >= fastAfter || len(data) < minCompressed || looksRandom(data) {
		return data, false
	}
	if s.encoder == nil {
		// These options are valid. The file's own checksum covers the compression too.
		s.encoder, _ = zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithAllLitEntropyCompression(true),
			zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(maxExpanded), zstd.WithLowerEncoderMem(true), zstd.WithEncoderCRC(false))
	}
	if s.buffer = s.encoder.EncodeAll(data, s.buffer[:0]); len(s.buffer) >= len(data)-len(data)/32 {
		return data, false
	}
	return s.buffer, true
}

// looksRandom tells data that is compressed or encrypted already, for a hundredth of
// what trying costs. In random data, one pair of bytes in 256 is equal.
func looksRandom(data []byte) bool {
	const places, run = 16, 32
	const sampled = places * run
	if len(data) < sampled {
		return false
	}
	var counts [256]int
	equalPairs := 0
	for place := range places {
		for _, b := range data[place*(len(data)/places):][:run] {
			equalPairs += counts[b]
			counts[b]++
		}
	}
	return equalPairs < sampled*sampled/2/200
}

// sent notes how long it took to send plain bytes in a message of size.
func (s *compressor) sent(plain, size int, took time.Duration) {
	s.fastBytes, s.sampled, s.waited = s.fastBytes+int64(plain), s.sampled+size, s.waited+took
	if s.waited > sampleBytes*slowByte {
		s.fastBytes, s.sampled, s.waited = 0, 0, 0
	} else if s.sampled >= sampleBytes {
		s.sampled, s.waited = 0, 0
	}
}

// decompressor undoes a compressor's work.
type decompressor struct {
	decoder *zstd.Decoder
	buffer  []byte
}

// decompress returns data that is valid until the next call.
func (e *decompressor) decompress(data []byte) ([]byte, error) {
	if e.decoder == nil {
		// These options are valid, and start no goroutine.
		e.decoder, _ = zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxMemory(maxExpanded))
		e.buffer = make([]byte, 0, maxExpanded)
	}
	return e.decoder.DecodeAll(data, e.buffer)
}
