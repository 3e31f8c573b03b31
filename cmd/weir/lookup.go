package main

import "github.com/spf13/cobra"

func flowCommands() []*cobra.Command { return nil }
