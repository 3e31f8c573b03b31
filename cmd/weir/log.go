package main

import (
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/weir-lb/weir/internal/escape"
)

// choice is a flag that takes one of a few words.
type choice struct {
	value string
	words []string
}

func (c *choice) String() string { return c.value }
func (c *choice) Type() string   { return strings.Join(c.words, "|") }

func (c *choice) Set(word string) error {
	if !slices.Contains(c.words, word) {
		return fmt.Errorf("expected one of %s", strings.Join(c.words, ", "))
	}
	c.value = word
	return nil
}

func choiceFlag(cmd *cobra.Command, name, value, usage string, words ...string) *choice {
	c := &choice{value, words}
	cmd.Flags().Var(c, name, usage)
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(words, cobra.ShellCompDirectiveNoFileComp)))
	return c
}

type logFlags struct{ level, format *choice }

func addLogFlags(cmd *cobra.Command, level zapcore.Level) logFlags {
	return logFlags{
		level:  choiceFlag(cmd, "log-level", level.String(), "the least that is logged", "debug", "info", "warn", "error"),
		format: choiceFlag(cmd, "log-format", "console", "the form of log lines", "console", "json"),
	}
}

func (f logFlags) logger() *zap.Logger {
	settings := zap.NewProductionEncoderConfig()
	settings.EncodeTime = zapcore.ISO8601TimeEncoder
	settings.EncodeDuration = zapcore.StringDurationEncoder
	settings.ConsoleSeparator = " "
	encoder := zapcore.NewJSONEncoder(settings)
	if f.format.value == "console" {
		settings.EncodeLevel = zapcore.CapitalLevelEncoder
		encoder = zapcore.NewConsoleEncoder(settings)
	}
	level, _ := zapcore.ParseLevel(f.level.value) // the flag admits only levels
	return zap.New(zapcore.NewCore(encoder, zapcore.Lock(zapcore.AddSync(oneLine{os.Stderr})), level))
}

// oneLine keeps each log entry on one line, whatever its message holds.
type oneLine struct{ to io.Writer }

func (w oneLine) Write(entry []byte) (int, error) {
	if _, err := io.WriteString(w.to, escape.Text(strings.TrimSuffix(string(entry), "\n"))+"\n"); err != nil {
		return 0, err
	}
	return len(entry), nil
}
