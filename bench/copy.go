package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"time"
)

// A file is written and checked as numbered messages of this size.
const blockSize = 50_000

// copyFile times bnactl cp from node A to node C, from its start to its exit,
// which includes the sync. It also times a plain write and sync of the same
// file in the same folder. Both are in MB/s.
func copyFile(size int) taker {
	return func(ctx context.Context, n *network, _ time.Duration) ([]float64, error) {
		source := filepath.Join(n.folder, "source")
		start := time.Now()
		if err := writeBlocks(source, size/blockSize); err != nil {
			return nil, err
		}
		written := time.Since(start)
		start = time.Now()
		output, err := exec.CommandContext(ctx, n.program("bnactl"), "--socket", n.near, "cp", source, "C:FILES/copy").CombinedOutput()
		copied := time.Since(start)
		if err != nil {
			return nil, fmt.Errorf("%w: %s", err, output)
		}
		megabytes := float64(size) / 1e6
		return []float64{megabytes / copied.Seconds(), megabytes / written.Seconds()}, checkBlocks(filepath.Join(n.folder, "copy"), size/blockSize)
	}
}

func writeBlocks(name string, count int) error {
	file, err := os.Create(name)
	if err != nil {
		return err
	}
	block := make([]byte, blockSize)
	for i := 0; i < count && err == nil; i++ {
		_, err = file.Write(fill(block, uint64(i)))
	}
	return errors.Join(err, file.Sync(), file.Close())
}

func checkBlocks(name string, count int) error {
	file, err := os.Open(name)
	if err != nil {
		return err
	}
	defer file.Close()
	got, want := make([]byte, blockSize), make([]byte, blockSize)
	for i := range count {
		if _, err := io.ReadFull(file, got); err != nil || !bytes.Equal(got, fill(want, uint64(i))) {
			return errors.Join(fmt.Errorf("the copy differs from the file in block %d", i), err)
		}
	}
	if n, _ := file.Read(got); n > 0 {
		return errors.New("the copy is longer than the file")
	}
	return nil
}
