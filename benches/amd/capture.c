// Stands in for libvulkan.so.1, and saves each SPIR-V module that a program creates as $CAPTURE/N.spv.
// $VULKAN_LOADER is the real library.

#include <dlfcn.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#define VK_NO_PROTOTYPES
#include <vulkan/vulkan.h>

static PFN_vkGetDeviceProcAddr find_for_device;
static PFN_vkCreateShaderModule create_module;

static VkResult save_and_create(VkDevice device, const VkShaderModuleCreateInfo *info,
                                const VkAllocationCallbacks *allocator, VkShaderModule *module) {
  static atomic_int saved;
  char path[4096];
  snprintf(path, sizeof path, "%s/%d.spv", getenv("CAPTURE"), saved++);
  FILE *file = fopen(path, "wb");
  if (file == NULL || fwrite(info->pCode, info->codeSize, 1, file) != 1 || fclose(file) != 0) {
    perror(path);
    exit(1);
  }
  return create_module(device, info, allocator, module);
}

static PFN_vkVoidFunction intercept_for_device(VkDevice device, const char *name) {
  PFN_vkVoidFunction real = find_for_device(device, name);
  if (strcmp(name, "vkCreateShaderModule") != 0) {
    return real;
  }
  create_module = (PFN_vkCreateShaderModule)real;
  return (PFN_vkVoidFunction)save_and_create;
}

PFN_vkVoidFunction vkGetInstanceProcAddr(VkInstance instance, const char *name) {
  PFN_vkGetInstanceProcAddr find = dlsym(dlopen(getenv("VULKAN_LOADER"), RTLD_NOW), "vkGetInstanceProcAddr");
  PFN_vkVoidFunction real = find(instance, name);
  if (strcmp(name, "vkGetDeviceProcAddr") != 0) {
    return real;
  }
  find_for_device = (PFN_vkGetDeviceProcAddr)real;
  return (PFN_vkVoidFunction)intercept_for_device;
}
